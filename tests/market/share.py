"""A share with splits and dividends, as it traded and as Yahoo shows it on any day."""

import numpy as np
import pandas as pd


class Share:
    def __init__(self, worth, splits=None, dividends=None):
        """`worth` is roughly what a holding is worth. Quotes are in cents, and dividends as announced."""
        self.splits = {pd.Timestamp(day): ratio for day, ratio in (splits or {}).items()}
        self.dividends = {pd.Timestamp(day): cash for day, cash in (dividends or {}).items()}
        quoted = [worth.iloc[0]]
        returns = [1.0]
        for day, step in (worth / worth.shift()).iloc[1:].items():
            base = quoted[-1] / self.splits.get(day, 1) - self.dividends.get(day, 0)
            quoted.append(round(base * step, 2))
            returns.append(quoted[-1] / base)
        self.quoted = pd.Series(quoted, worth.index)
        self.holding = pd.Series(np.cumprod(returns), worth.index)

    def shown(self, day, applied=True):
        """Return Yahoo's Close and Adj Close, and the splits and dividends up to that day."""
        day = pd.Timestamp(day)
        splits = {when: ratio for when, ratio in self.splits.items() if when <= day}
        later_splits = pd.Series(1.0, self.quoted[:day].index)
        for when, ratio in splits.items():
            later_splits[later_splits.index < when] *= ratio
        adjusted = self.holding[:day] / self.holding[:day].iloc[-1] * self.quoted[:day].iloc[-1]
        scale = later_splits if applied else pd.Series(1.0, later_splits.index)
        dividends = {when: cash / scale[when] for when, cash in self.dividends.items() if when <= day}
        return self.quoted[:day] / scale, adjusted * later_splits / scale, splits, dividends

    def serve(self, server, day, symbol="ACME", applied=True):
        """Make the server's Yahoo answer as on that day, with or without the splits applied."""
        closes, adjusted, splits, dividends = self.shown(day, applied)
        beside = pd.DataFrame(
            {"open": closes, "high": closes * 1.01, "low": closes * 0.98, "adjclose": adjusted}
        )
        server.series[symbol] = closes
        server.charts[symbol] = {
            "beside": beside,
            "splits": splits,
            "dividends": dividends,
            "instrumentType": "EQUITY",
        }
