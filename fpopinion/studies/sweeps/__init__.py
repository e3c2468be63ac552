"""Solving a grid of parameter values, in batches that can resume."""
