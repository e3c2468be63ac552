"""Finding the zeros of a function and following them as a parameter changes.

For a function of one variable, which may jump: `zeros`, `slices`, `meetings` and `saddles`.
For a system: `roots`, `curve`, `arclength` and `specials`. None of it knows the model.
"""
