"""Decay rates, quasi-stationary states and first passages, to relative accuracy."""
