"""The compiled kernel: the walk, and the reading and writing of records, in C.

It is optional. Whatever it does, the FLINT path does too, with the same bytes.
"""
