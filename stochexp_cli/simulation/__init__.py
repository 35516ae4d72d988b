"""Paths: simulating them, and the value of an expansion along one."""
