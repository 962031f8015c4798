"""Live price feeds.

`fetch` paces and retries the calls. The readers in `yahoo`, `tables` and `user_sources` make one call
each, and return or raise what `reply` defines. `market/sources.py` lists the feeds.
"""
