"""Moments of the solution: series in t, closed forms, and values with errors."""
