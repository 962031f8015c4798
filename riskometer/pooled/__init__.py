"""Private: the method `pooled`, one small network that is trained across many series and forecasts any.

This package works with *gains*, which are a long position's losses with the sign reversed. The *scale* is a
plain running estimate of the daily σ (`means.scales`), in which every feature and output is measured.
"""
