"""From a CSV file to columns and times."""
