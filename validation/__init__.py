"""Runnable studies against exact solutions, agents, the paper and other solvers."""
