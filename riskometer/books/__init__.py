"""Private: the risk of a set of positions. Start with `book.py`."""
