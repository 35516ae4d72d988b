"""Moments in closed form, for all t and in the long run."""
