"""Private: what an instrument gains or loses in a given market. `instrument.py` has the interface."""
