"""Whole-process speed and memory, beside other tools. docs/benchmarks.md has the method."""
