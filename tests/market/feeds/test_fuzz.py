"""Any reply gives closes or a cause in words. RISKOMETER_FUZZ sets the number of replies for each feed."""

import json
import os
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from riskometer.market.fetch_window import PriceSpec
from riskometer.market.ledger import total_return_prices
from riskometer.market.sources import parse_source
from riskometer.market.update import update_prices
from tests.desk import at, simulated_closes
from tests.feed_server import YAHOO_CHART, FeedServer, Reply, yahoo_chart
from tests.market.share import Share

ROUNDS = int(os.environ.get("RISKOMETER_FUZZ", "10"))
SHARE = Share(simulated_closes(40), {"2024-06-20": 2}, {"2024-06-10": 1.5})
VALUES = [
    None,
    True,
    0,
    -1,
    1e-320,
    1e308,
    10**30,
    -(10**11),
    float("nan"),
    float("inf"),
    "",
    "x",
    "1",
    [],
    {},
    [[1]],
]
CELLS = [
    "",
    ".",
    "nan",
    "inf",
    "-1e999",
    "1e308",
    "0",
    '"',
    "\0",
    "\n",
    ",",
    "x" * 200_000,
    "0001-01-01",
    "12/31/9999",
    "9999-12-31",
    "２",
]


def chart(symbol="ACME"):
    closes, adjusted, splits, dividends = SHARE.shown("2024-06-28")
    extras = {"beside": adjusted.to_frame("adjclose"), "splits": splits, "dividends": dividends}
    return json.loads(
        yahoo_chart(symbol, closes, "America/New_York", {"period1": 0}, **extras, instrumentType="ETF")
    )


def spoil_tree(tree, rng):
    """Replace, remove or repeat one part, at any depth."""
    key = rng.choice(list(tree) if isinstance(tree, dict) else range(len(tree)))
    if isinstance(tree[key], dict | list) and tree[key] and rng.random() < 0.93:
        spoil_tree(tree[key], rng)
    elif rng.random() < 0.2 and len(tree) > 1:
        del tree[key]
    else:
        siblings = list(tree.values()) if isinstance(tree, dict) else tree
        tree[key] = json.loads(json.dumps(rng.choice([*VALUES, *siblings[:3]])))


def spoilt(source, rng):
    if source.startswith("yahoo"):
        tree = chart(source[6:])
        result = tree["chart"]["result"][0]
        for part in rng.sample(
            [tree, result, result["indicators"], result["events"], result["timestamp"]], 2
        ):
            spoil_tree(part, rng)
        return json.dumps(tree)
    header, row = {
        "fred:A": ("observation_date,A", "{0:%Y-%m-%d},{1}"),
        "cboe:A": ("DATE,OPEN,HIGH,LOW,CLOSE", "{0:%m/%d/%Y},{1},{1},{1},{1}"),
        "ecb:USD": ("KEY,TIME_PERIOD,OBS_VALUE", "EXR.D.USD.EUR.SP00.A,{0:%Y-%m-%d},{1}"),
    }[source]
    rows = [line.split(",") for line in [header, *(row.format(*each) for each in SHARE.holding.items())]]
    for cells in rng.choices(rows, k=rng.randint(1, 3)):
        cells[rng.randrange(len(cells))] = rng.choice(CELLS)
    text = "\n".join(map(",".join, rows))
    return text[: rng.randrange(len(text))] if rng.random() < 0.2 else text


def update(server, source, body, stored_count=0, calendar=None):
    server.answer(YAHOO_CHART if source.startswith("yahoo") else "/", Reply(body))
    spec = PriceSpec((parse_source(source, Path()),), calendar)
    stored = SHARE.quoted[:stored_count]
    return update_prices(
        spec, stored, now=at("2024-06-29 08:00"), offline=False, feeds=server.settings(retries=0)
    )


@pytest.fixture
def server(monkeypatch):
    monkeypatch.delenv("FRED_API_KEY", raising=False)
    with FeedServer() as server:
        yield server


@pytest.mark.parametrize("source", ["yahoo:ACME", "yahoo:ACME=X", "fred:A", "cboe:A", "ecb:USD"])
def test_a_spoilt_reply_gives_sound_closes_or_a_cause(server, source):
    for seed in range(ROUNDS):
        rng = random.Random(f"{source}{seed}")
        result = update(
            server,
            source,
            spoilt(source, rng),
            rng.choice([0, 20]),
            rng.choice([None, "XNYS"]),
        )
        assert "could not be read" not in result.status.message + "".join(result.notes), seed
        closes = total_return_prices(result.closes["close"], result.details.ledger)
        assert (np.isfinite(closes) & (closes > 0)).all(), seed
        assert closes.index.is_unique and (closes.index <= pd.Timestamp("2024-06-28")).all(), seed
        assert not np.isinf(result.details.ranges.to_numpy()).any(), seed
        assert result.status.state == "ok" or result.status.message, seed


@pytest.mark.parametrize("flaw", ["x", [], [1], {"a": None}])
@pytest.mark.parametrize("part", ["high", "adjclose", "events"])
def test_a_flaw_beside_the_closes_costs_none(server, part, flaw):
    tree = chart()
    result = tree["chart"]["result"][0]
    parents = {"high": result["indicators"]["quote"][0], "adjclose": result["indicators"], "events": result}
    parents[part][part] = flaw
    assert len(update(server, "yahoo:ACME", json.dumps(tree)).closes) == 40


@pytest.mark.parametrize("source", ["yahoo:ACME", "fred:A"])
@pytest.mark.parametrize("body", ["[" * 100_000, '"' + "x" * 200_000], ids=["deep", "long"])
def test_a_reply_that_exhausts_a_parser_is_not_prices(server, source, body):
    assert "does not hold the series" in update(server, source, body).status.message


@pytest.mark.parametrize("close", [1e-320, 1e308])
def test_a_close_that_would_overflow_is_held_back(server, close):
    tree = chart()
    tree["chart"]["result"][0]["indicators"]["quote"][0]["close"][-7] = close
    assert [str(held.date) for held in update(server, "yahoo:ACME", json.dumps(tree)).held] == ["2024-06-20"]
