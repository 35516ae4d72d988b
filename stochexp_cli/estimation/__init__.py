"""Transition densities, and estimating parameters from data."""
