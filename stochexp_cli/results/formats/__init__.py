"""Output formats, one to a file."""

# Each is a module of this package, with functions `expansion` and `series`, and perhaps `trees`.
FORMATS = ("text", "json", "latex", "mathematica", "csv", "python", "c")
