"""Charts, tables, number formats, CSV, JSON and templates. All of it is private.

It computes no statistics and imports no other folder, so any result can show itself with it.
"""
