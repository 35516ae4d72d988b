"""Exact expansions of stochastic differential equations in iterated integrals."""

# Part of every fingerprint: raise it whenever a result changes, so that none is reused.
__version__ = "1.0.0"
