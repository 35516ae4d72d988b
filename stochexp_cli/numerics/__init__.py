"""Floating point: values along a path, simulation and plots."""
