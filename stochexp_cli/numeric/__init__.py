"""Expressions in floating point: arranged for accuracy, evaluated and differentiated."""
