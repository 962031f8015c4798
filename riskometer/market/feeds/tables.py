"""The feeds that publish plain tables: FRED, Cboe and the ECB."""

import csv
import io
import json
import math
import os
from datetime import date

import pandas as pd

from riskometer.market.feeds.download import Download, download
from riskometer.market.feeds.reply import RANGES, Bars, FeedError, not_prices, status_error
from riskometer.market.feeds.settings import FeedSettings

_MISSING = ("", ".", "NaN")


def fred(series: str, since: date, settings: FeedSettings) -> Bars:
    series = series.upper()
    key = os.environ.get(settings.fred_key_env, "").strip()
    usual = FeedSettings()
    # A key lying in the environment must not lead past a mirror to the real host.
    only_keyless_mirror = settings.fred_url != usual.fred_url and settings.fred_api_url == usual.fred_api_url
    if key and not only_keyless_mirror:
        query = {"series_id": series, "api_key": key, "file_type": "json", "observation_start": str(since)}
        answer = download(f"{settings.fred_api_url}/fred/series/observations", query, settings.timeout)
        rows = _fred_observations(answer, settings.fred_key_env)
    else:
        query = {"id": series, "cosd": str(since)}
        body = download(f"{settings.fred_url}/graph/fredgraph.csv", query, settings.timeout).body()
        rows = _columns(body, "DATE" if body.startswith("DATE") else "OBSERVATION_DATE", series)
    return Bars(_bars(rows, "%Y-%m-%d"), "America/New_York")


def _fred_observations(answer: Download, variable: str) -> list[list[str]]:
    # FRED's own words are not passed on: a server may quote the key.
    if answer.status == 400 and "series does not exist" in answer.text:
        raise FeedError("no such series (HTTP 400), so check its name")
    if answer.status in (400, 401, 403):
        raise FeedError(
            f"{status_error(answer.status)}, so check the key in {variable}", reach="perhaps service"
        )
    body = answer.body()
    try:
        return [[str(row["date"]), str(row["value"])] for row in json.loads(body)["observations"]]
    except (ValueError, KeyError, TypeError, RecursionError):
        error = not_prices(body)
    raise error


def cboe(symbol: str, since: date, settings: FeedSettings) -> Bars:
    symbol = symbol.upper()
    url = f"{settings.cboe_url}/api/global/us_indices/daily_prices/{symbol}_History.csv"
    body = download(url, {}, settings.timeout).body()
    # VIX and its kin come as whole bars, the other indices as one column under their symbol.
    whole_bars = body.upper().startswith("DATE,OPEN,")
    rows = _columns(body, "DATE", *(["CLOSE", "OPEN", "HIGH", "LOW"] if whole_bars else [symbol]))
    return Bars(_bars(rows, "%m/%d/%Y"), "America/Chicago")


def ecb(name: str, since: date, settings: FeedSettings) -> Bars:
    full_key = f"EXR.D.{name.upper()}.EUR.SP00.A" if name.isalpha() else name.upper().replace("/", ".")
    url = f"{settings.ecb_url}/service/data/{full_key.replace('.', '/', 1)}"
    query = {"format": "csvdata", "detail": "dataonly", "startPeriod": str(since)}
    body = download(url, query, settings.timeout).body()
    # A window without data is answered with an empty body.
    stacked = _columns(body, "KEY", "TIME_PERIOD", "OBS_VALUE") if body.strip() else []
    rows = [row[1:] for row in stacked if row[0] == full_key]
    if stacked and not rows:
        raise not_prices(body)
    return Bars(_bars(rows, "%Y-%m-%d"), "Europe/Berlin")


def _columns(body: str, *names: str) -> list[list[str]]:
    """The named columns of a CSV reply, row by row."""
    try:
        header, *rows = [row for row in csv.reader(io.StringIO(body, newline="")) if row] or [[]]
    except csv.Error:
        header, rows = [], []
    header = [name.strip().upper() for name in header]
    if not set(names) <= set(header):
        raise not_prices(body)
    if any(len(row) != len(header) for row in rows):
        raise FeedError("the reply is cut short or malformed", transient=True)
    positions = [header.index(name) for name in names]
    return [[row[position].strip() for position in positions] for row in rows]


def _bars(rows: list[list[str]], date_format: str) -> pd.DataFrame:
    """From rows of a date, a close, and perhaps an open, a high and a low."""
    rows = [row for row in rows if row[1] not in _MISSING]
    dates = pd.to_datetime([row[0] for row in rows], format=date_format, errors="coerce")
    if dates.hasnans:
        raise FeedError("the reply's dates are not days, and only daily series can be used")
    names = ["close", *RANGES][: len(rows[0]) - 1 if rows else 1]
    bars = pd.DataFrame([list(map(_number, row[1:])) for row in rows], dates, names, dtype=float)
    if bars["close"].hasnans:
        raise FeedError("the reply has a close that is not a number")
    return bars


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
