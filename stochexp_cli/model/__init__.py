"""From a YAML file to a validated model and its Q table."""
