"""Forty made-up trading days, and ways to write them down."""

import numpy as np
import pandas as pd

DAYS = pd.bdate_range("2024-01-02", periods=40)
_random = np.random.default_rng(7)
CLOSES = np.round(4700 + np.cumsum(_random.normal(0, 30, 40)), 2).tolist()
OPENS = np.round(np.array([4700, *CLOSES[:-1]]) + _random.normal(0, 4, 40), 2).tolist()
HIGHS = np.round(np.maximum(OPENS, CLOSES) + _random.uniform(1, 15, 40), 2).tolist()
LOWS = np.round(np.minimum(OPENS, CLOSES) - _random.uniform(1, 15, 40), 2).tolist()


def rows(template):
    """A line for each day, from a template over d, iso, o, h, l, c, the German de and the row number n."""
    german = str.maketrans(",.", ".,")
    return [
        template.format(d=d, iso=f"{d:%Y-%m-%d}", o=o, h=h, l=low, c=c, de=f"{c:,.2f}".translate(german), n=n)
        for n, (d, o, h, low, c) in enumerate(zip(DAYS, OPENS, HIGHS, LOWS, CLOSES, strict=True), start=1)
    ]


def text(*parts):
    """Lines and lists of lines as one text."""
    return "".join(f"{line}\n" for part in parts for line in ([part] if isinstance(part, str) else part))


def assert_sample(reading, days=40):
    assert reading.values.tolist() == CLOSES[:days]
    assert reading.values.index.tolist() == DAYS[:days].tolist()


def noted(reading):
    return " ".join(reading.notes)
