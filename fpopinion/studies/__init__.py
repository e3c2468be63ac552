"""Comparisons, bifurcations, sweeps and fits, built on the two engines."""
