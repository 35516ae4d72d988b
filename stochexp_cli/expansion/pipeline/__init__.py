"""Planning, chaining and resuming stages."""
