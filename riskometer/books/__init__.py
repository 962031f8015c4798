"""Private: the mathematics of positions."""
