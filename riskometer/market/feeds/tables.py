"""The feeds that publish plain tables: FRED, Cboe, the ECB and the US Treasury."""

import csv
import io
import json
import math
import os
from dataclasses import replace

import numpy as np
import pandas as pd

from riskometer.market.feeds.download import Download, download
from riskometer.market.feeds.reply import RANGES, Bars, FeedError, FeedRequest, content_error, status_error
from riskometer.market.feeds.settings import FeedSettings

_MISSING = ("", ".", "NaN", "N/A")  # how these feeds write the close of a holiday
_FIRST_TREASURY_YEAR = 1990  # of its daily par yields
_ECB_PAR_YIELDS = "YC.B.U2.EUR.4F.G_N_A.SV_C_YM.PY_"  # of AAA governments; the tenor follows


def read_fred(symbol: str, request: FeedRequest) -> Bars:
    """Return a FRED series: from its API if there is a key, and otherwise from its public CSV."""
    symbol = symbol.upper()
    settings = request.settings
    since = str(request.since)
    key = os.environ.get(settings.fred_key_env, "").strip()
    defaults = FeedSettings()
    # A key lying in the environment must not lead past a mirror to the real host.
    is_mirrored = settings.fred_url != defaults.fred_url and settings.fred_api_url == defaults.fred_api_url
    if key and not is_mirrored:
        query = {"series_id": symbol, "api_key": key, "file_type": "json", "observation_start": since}
        url = f"{settings.fred_api_url}/fred/series/observations"
        response = download(url, query, settings.timeout, secrets=[key])
        rows = _fred_observations(response, settings.fred_key_env)
    else:
        query = {"id": symbol, "cosd": since}
        body = download(f"{settings.fred_url}/graph/fredgraph.csv", query, settings.timeout).body()
        rows = _columns(body, "DATE" if body.startswith("DATE") else "OBSERVATION_DATE", symbol)
    return Bars(_bars(rows, "%Y-%m-%d"), "America/New_York")


def _fred_observations(response: Download, key_variable: str) -> list[list[str]]:
    """Return the date and the value of each observation in a reply of the API, as text."""
    # FRED's own words are not passed on: a server may quote the key.
    if response.status == 400 and "series does not exist" in response.text:
        raise FeedError("no such series (HTTP 400), so check its name")
    if response.status in (400, 401, 403):
        raise FeedError(
            f"{status_error(response.status)}, so check the key in {key_variable}", affects="perhaps service"
        )
    body = response.body()
    try:
        return [[str(row["date"]), str(row["value"])] for row in json.loads(body)["observations"]]
    except (ValueError, KeyError, TypeError, RecursionError):
        error = content_error(body)
    raise error  # Outside the handler it has no context, which may quote the key.


def read_cboe(symbol: str, request: FeedRequest) -> Bars:
    """Return the whole history of a Cboe index, which cannot be asked for by date."""
    symbol = symbol.upper()
    url = f"{request.settings.cboe_url}/api/global/us_indices/daily_prices/{symbol}_History.csv"
    body = download(url, {}, request.settings.timeout).body()
    # VIX and its kin come as whole bars, the other indices as one column under their symbol.
    names = ["CLOSE", "OPEN", "HIGH", "LOW"] if body.upper().startswith("DATE,OPEN,") else [symbol]
    return Bars(_bars(_columns(body, "DATE", *names), "%m/%d/%Y"), "America/Chicago")


def read_ecb(symbol: str, request: FeedRequest) -> Bars:
    """Return an ECB series by its key, a currency's reference rate in units per euro, or a par yield."""
    symbol = symbol.upper()
    if symbol.startswith("PAR/"):
        # The ECB's yields compound continuously, and those of a curve here twice a year.
        bars = read_ecb(_ECB_PAR_YIELDS + symbol.removeprefix("PAR/"), request)
        return replace(bars, rows=(200 * np.expm1(bars.rows / 200)).round(6))
    series_key = f"EXR.D.{symbol}.EUR.SP00.A" if symbol.isalpha() else symbol.replace("/", ".")
    url = f"{request.settings.ecb_url}/service/data/{series_key.replace('.', '/', 1)}"
    query = {"format": "csvdata", "detail": "dataonly", "startPeriod": str(request.since)}
    body = download(url, query, request.settings.timeout).body()
    # A window without data is answered with an empty body.
    all_rows = _columns(body, "KEY", "TIME_PERIOD", "OBS_VALUE") if body.strip() else []
    rows = [row[1:] for row in all_rows if row[0] == series_key]
    if all_rows and not rows:
        raise content_error(body)
    return Bars(_bars(rows, "%Y-%m-%d"), "Europe/Berlin", is_final=True)


def read_treasury(symbol: str, request: FeedRequest) -> Bars:
    """Return one tenor of the US Treasury's par yields, which come a year at a time with all the others."""
    tenor = symbol.upper().partition("/")[2]
    if not tenor:
        raise FeedError("it is a whole curve. Put it in a [[curve]], or name a tenor, as in treasury:par/10Y")
    column = f"{tenor[:-1]} {'MO' if tenor.endswith('M') else 'YR'}"
    rows = []
    for year in range(max(request.since.year, _FIRST_TREASURY_YEAR), request.today.year + 1):
        folder = "resource-center/data-chart-center/interest-rates/daily-treasury-rates.csv"
        url = f"{request.settings.treasury_url}/{folder}/{year}/all"
        body = None if request.replies is None else request.replies.get(url)
        if body is None:
            query = {
                "type": "daily_treasury_yield_curve",
                "field_tdr_date_value": str(year),
                "_format": "csv",
            }
            body = download(url, query, request.settings.timeout).body()
        # Until a year's first close its reply may be empty. The tenors differ from year to year.
        if body.strip() or year < request.today.year:
            _columns(body, "DATE")
        if column in (name.strip('" \r') for name in body.partition("\n")[0].upper().split(",")):
            rows += _columns(body, "DATE", column)
        if request.replies is not None:
            request.replies[url] = body
    return Bars(_bars(rows, "%m/%d/%Y"), "America/New_York")


def _columns(body: str, *names: str) -> list[list[str]]:
    """Return the named columns of a CSV reply, row by row, as text."""
    try:
        header, *rows = [row for row in csv.reader(io.StringIO(body, newline="")) if row]
    except (csv.Error, ValueError):  # The reply is no CSV, or has no rows.
        header, rows = [], []
    header = [name.strip().upper() for name in header]
    if not set(names) <= set(header):
        raise content_error(body)
    if any(len(row) != len(header) for row in rows):
        raise FeedError("the reply is cut short or malformed", transient=True)
    positions = [header.index(name) for name in names]
    return [[row[position].strip() for position in positions] for row in rows]


def _bars(rows: list[list[str]], date_format: str) -> pd.DataFrame:
    """Return floats by date, from rows of a date, a close, and perhaps an open, a high and a low."""
    rows = [row for row in rows if row[1] not in _MISSING]
    dates = pd.to_datetime([row[0] for row in rows], format=date_format, errors="coerce")
    if dates.hasnans:
        raise FeedError("the reply's dates are not days, and only daily series can be used")
    names = ["close", *RANGES] if rows and len(rows[0]) > 2 else ["close"]
    bars = pd.DataFrame([list(map(_number, row[1:])) for row in rows], dates, names, dtype=float)
    if bars["close"].hasnans:
        raise FeedError("the reply has a close that is not a number")
    return bars


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
