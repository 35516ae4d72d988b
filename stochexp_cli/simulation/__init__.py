"""Schemes, their random integrals, paths, and Monte Carlo estimates."""
