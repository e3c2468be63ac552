"""Putting a result back into the equation, with findiff."""
