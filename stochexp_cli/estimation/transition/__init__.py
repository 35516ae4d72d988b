"""The expansion of the log transition density, as a formula and as numbers."""
