"""Words, truncations and Q rules: the terms in which files and drivers speak of an expansion."""
