"""The compiled kernel: the walk, records, and programs of floats, in C.

It is optional. Whatever it does, FLINT does too with the same bytes, or numpy up to rounding.
"""
