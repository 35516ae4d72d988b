"""The expansion in iterated integrals of Ladroue and Papavasiliou (2010).

`stages/` has the paper's six stages, `direct/` a method that needs no trees, and `pipeline/` runs
either. The modules here are what they share.
"""
