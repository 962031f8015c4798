"""Private: the desk's site."""
