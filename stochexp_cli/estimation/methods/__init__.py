"""The methods of `fit`. Each file is one `--method`: its `METHOD` is a `problem.Method`."""
