"""Testing agents against the density."""
