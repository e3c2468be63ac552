"""Finding the zeros of a function and following them as a parameter changes.

For a function of one variable, which may jump: `zeros`, `slices`, `meetings` and `saddles`.
For a system: `roots`, `arclength`, `crossings` and `branches`. None of it knows the model.
"""
