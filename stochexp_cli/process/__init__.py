"""The equation as mathematics: its fields and generator, its domain, its drivers, and statistics.

Moments, simulation and estimation all take these from here.
"""
