"""The methods of `--at`. Each file has one `METHOD`, a `problem.Method`, and is found by itself."""
