"""Private: GARCH-family filters."""
