"""One function for each command, shared by Python callers and the shell."""
