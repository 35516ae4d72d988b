"""Moments as numbers at given times, each with its error."""
