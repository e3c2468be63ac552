"""The finite-volume engine, which works in y = artanh b."""
