"""What each function returns, and every way to show it."""
