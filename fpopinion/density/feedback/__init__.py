"""Self-consistent states: finding them, their stability, and which one a run reaches."""
