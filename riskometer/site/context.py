"""The tables and sentences on a forecast's context, and on earnings dates."""

import math
from itertools import groupby
from typing import Any

from riskometer.display import formats
from riskometer.display.scale import Scale
from riskometer.display.tables import Cell, Column, Row, Table
from riskometer.studies.context import INPUT_NAMES
from riskometer.studies.context_use import ContextUse, InputUse
from riskometer.studies.summary_row import LatestForecast, SummaryRow
from riskometer.words import listed

_MOST_FIRMS = 8  # in a notice; a book's page has them all in a table


def context_parts(forecast: LatestForecast, scale: Scale) -> dict[str, Any]:
    """Return the tables and sentences of a series' page, under the names that its template uses."""
    headline = _headline_use(forecast)
    return {
        "inputs": [_context_table(use, forecast["as_of"], scale) for use in forecast.get("context", [])],
        "inputs_text": _use_text(headline, forecast["as_of"], scale) if headline else "",
        "earnings": _earnings_table(forecast),
    }


def _context_table(use: ContextUse, as_of: str, scale: Scale) -> Table:
    """Return the way from a method's VaR without context to its figure, with a row for each input."""
    inputs = use["inputs"]
    one_day, ten_days = use["one_day_var"], use["ten_day_var"]
    alone = (
        one_day / math.prod(1 + (each["one_day_effect"] or 0) for each in inputs),
        ten_days / math.prod(1 + (each["ten_day_effect"] or 0) for each in inputs),
    )
    columns = [
        Column("Input", text=True),
        Column("1 day", group="99% VaR"),
        Column("10 days", group="99% VaR"),
    ]
    rows: list[Row] = [
        [Cell("Its own prices", aside=f"in {scale.name}"), *(scale.cell(var) for var in alone)]
    ]
    for each in inputs:
        name = INPUT_NAMES[each["input"]]
        shares = (each["one_day_effect"], each["ten_day_effect"])
        cells = (Cell("not used", "quiet") if share is None else _percent(share) for share in shares)
        rows.append([Cell(name[0].upper() + name[1:], aside=_reading(each, as_of)), *cells])
    rows.append([Cell("The figure", "strong"), *(scale.cell(var, "strong") for var in (one_day, ten_days))])
    note = "The effects multiply."
    if use["replaced_var"] is not None:
        note += f" {_replaced_text(use, scale)} The live record counts the first."
    return Table(f"What {use['method']} used", columns, rows, note)


def _reading(use: InputUse, as_of: str) -> str:
    day, value = formats.day(use["date"]), use["value"]
    if use["input"] == "earnings":
        return f"A report on {day}" if use["date"] else "No coming date is known"
    if value is not None:
        return (
            f"{formats.signed(value) + '%' if use['input'] == 'market' else formats.number(value)} on {day}"
        )
    if use["date"] == as_of:
        return f"No move that it can use on {day}"
    return f"No close of {formats.day(as_of)}" + (f"; its last was on {day}" if use["date"] else "")


def _percent(share: float) -> str:
    return f"{formats.signed(100 * share, 1)}%"


def _headline_use(forecast: LatestForecast | None) -> ContextUse | None:
    """Return the inputs of the row's headline figure, if it was given any."""
    uses = forecast.get("context", []) if forecast else []
    return next((use for use in uses if forecast and use["method"] == forecast["method"]), None)


def _lacking(use: ContextUse, as_of: str) -> list[str]:
    """Return the names of the inputs that had no close on the forecast's day, and no stand-in."""
    present = {each["input"] for each in use["inputs"] if each["date"] == as_of} | {"earnings"}
    if "implied" in present:
        present.add("vix")
    return [INPUT_NAMES[each["input"]] for each in use["inputs"] if each["input"] not in present]


def context_remark(forecast: LatestForecast | None) -> str:
    """Return a few words for the front page if the headline lacks an input or was updated, or else ""."""
    use = _headline_use(forecast)
    if forecast and use and (missing := _lacking(use, forecast["as_of"])):
        return f"without {listed(missing)}"
    return "updated since first published" if use and use["replaced_var"] is not None else ""


def _replaced_text(use: ContextUse, scale: Scale) -> str:
    return (
        f"An earlier run published a one-day 99% VaR of {scale.loss(use['replaced_var'] or 0)} for this "
        "session, and an input has come in or changed since."
    )


def _use_text(use: ContextUse, as_of: str, scale: Scale) -> str:
    """Return sentences on how the inputs moved the one-day VaR, and on those that it had to do without."""
    moves = [
        f"{INPUT_NAMES[each['input']]} ({_percent(share)})"
        for each in use["inputs"]
        if (share := each["one_day_effect"]) is not None
    ]
    sentences = [f"The one-day VaR allows for {listed(moves)}."] if moves else []
    if missing := _lacking(use, as_of):
        sentences.append(f"It was made without the day's close for {listed(missing)}.")
    if use["replaced_var"] is not None:
        sentences.append(_replaced_text(use, scale))
    return " ".join(sentences)


def earnings_text(row: SummaryRow, scale: Scale) -> str:
    """Return the notice of the earnings dates within the row's horizon, of which it has at least one."""
    forecast = row["forecast"]
    assert forecast
    reports = forecast["earnings"]
    if row["kind"] == "book":
        days = [
            f"{listed(report['name'] for report in same_day)} on {formats.weekday(day)}"
            for day, same_day in groupby(reports[:_MOST_FIRMS], lambda report: report["date"])
        ]
        if reports[_MOST_FIRMS:]:
            days.append(f"and {len(reports) - _MOST_FIRMS:,} more")
        return f"Holdings report earnings: {'; '.join(days)}. The book's figures do not allow for this."

    text = f"It reports earnings on {listed(formats.weekday(report['date']) for report in reports)}"
    text += ", perhaps after that day's close." if reports[0]["date"] == forecast["as_of"] else "."
    counting = [
        use
        for use in forecast.get("context", [])
        if all(use["method"] in report["allowed_for_by"] for report in reports)
    ]
    if counting and counting[0]["method"] == forecast["method"]:
        (earnings,) = (each for each in counting[0]["inputs"] if each["input"] == "earnings")
        one_day, ten_days = (_percent(earnings[key] or 0) for key in ("one_day_effect", "ten_day_effect"))
        return (
            f"{text} The figures allow for this: {one_day} on the one-day VaR, and {ten_days} on the ten-day."
        )
    text += f" The figures, by {forecast['method']}, do not allow for this."
    for use in counting[:1]:
        one_day, ten_days = scale.loss(use["one_day_var"]), scale.loss(use["ten_day_var"])
        text += f" Those by {use['method']} do: its 99% VaR is {one_day} for one day, and {ten_days} for ten."
    return text


def _earnings_table(forecast: LatestForecast) -> Table | None:
    """Return a book's holdings that report within the horizon, if they are more than its notice names."""
    reports = forecast.get("earnings", [])
    if not reports[_MOST_FIRMS:]:
        return None
    rows: list[Row] = [
        [formats.weekday(day), listed(report["name"] for report in same_day)]
        for day, same_day in groupby(reports, lambda report: report["date"])
    ]
    columns = [Column("Date", text=True), Column("Holdings", text=True)]
    return Table("Earnings within the horizon", columns, rows, "The book's figures do not allow for them.")
