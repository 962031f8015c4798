"""Private: parse, call, print."""
