"""Exact expressions, their derivatives and spelling, and rings for bulk arithmetic."""
