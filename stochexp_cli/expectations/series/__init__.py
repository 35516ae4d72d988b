"""Moments as Taylor series in t."""
