"""The findings of a tail study in words, for the terminal and the report alike."""

import math
from typing import Any

from riskometer.display import formats
from riskometer.display.formats import MISSING, day, number, significant
from riskometer.studies.tail_findings import REJECTED, Findings, Record


def figure(value: Any, unit: str = "") -> str:
    """Four digits, whatever the unit of the data."""
    if value == math.inf:
        return "not finite"
    return significant(value, 4) + ("" if value is None else unit if unit in ("", "%") else f"\u00a0{unit}")


def chance(probability: Any) -> str:
    return MISSING if probability is None else f"{significant(100 * probability)}%"


def span(row: Record, prefix: str, unit: str = "") -> str:
    low, high = row[f"{prefix}_low"], row[f"{prefix}_high"]
    if low is None or low == -math.inf:
        return MISSING
    return (
        f"{figure(low, unit)}, no upper end" if high == math.inf else f"{figure(low)} to {figure(high, unit)}"
    )


def leading(row: Record, prefix: str) -> str:
    """The prefix of the interval to read first: the one that allows for clusters, if there is one."""
    return prefix if row.get(f"{prefix}_dependent_low") is None else f"{prefix}_dependent"


def of_position(value: Any, data: Record) -> str:
    """What a log loss takes of the position, where that reads differently."""
    return formats.of_position(value, data["side"]) if data["unit"] == "%" else ""


def loss_words(value: Any, data: Record) -> str:
    """For a sentence."""
    share = of_position(value, data)
    return figure(value, data["unit"]) + (f" ({share})" if share else "")


def block_name(gev: Record) -> str:
    block: str = gev["block"]
    return f"block of {int(block):,}" if block.isdecimal() else block


def observation_name(data: Record) -> str:
    """What one loss stands for. Plain losses may be events, which follow no calendar."""
    if data["kind"] != "loss" and data["per_year"]:
        for name, fewest, most in (
            ("day", 200, 370),
            ("week", 45, 55),
            ("month", 11, 13),
            ("quarter", 3.5, 4.5),
        ):
            if fewest < data["per_year"] < most:
                return name
    return "observation"


def describe_data(findings: Findings) -> str:
    data = findings["data"]
    what = "GARCH residuals" if data["residuals"] else "losses"
    whose = "" if (data["kind"], data["side"]) == ("loss", "long") else f" of a {data['side']} position"
    unit = {
        "%": "as log losses in percent",
        "sd": "in standard deviations (sd)",
        "": "in the series' own unit",
    }[data["unit"]]
    return (
        f"{data['observations']:,} {what}{whose}, {day(data['first'])} to {day(data['last'])}, {unit}. "
        f"The largest is {loss_words(data['largest'], data)}, on {day(data['largest_at'])}."
    )


def describe_tail(findings: Findings) -> str:
    gpd, unit = findings["gpd"], findings["data"]["unit"]
    prefix = leading(gpd, "shape")
    low, high = gpd[f"{prefix}_low"], gpd[f"{prefix}_high"]
    if low is None:
        verdict = "The tail seems to have an upper end"
    elif low > 0:
        verdict = "The tail is heavy"
    elif high < 0:
        verdict = "The tail is lighter than an exponential one"
    elif gpd["shape_low"] > 0:
        verdict = "The tail is heavy in this sample, but that rests on few stretches of it"
    else:
        verdict = "The tail cannot be told from an exponential one"
    allowing = "" if prefix == "shape" else ", allowing for clusters"
    interval = "" if low is None else f" (95% interval {number(low)} to {number(high)}{allowing})"
    chosen = "automatic threshold" if gpd["threshold_rule"] == "auto" else "threshold"
    fitted = f"{gpd['excesses']:,} " + ("cluster peaks" if gpd["decluster"] else "losses")
    fit = "rejects the fit" if gpd["anderson_darling_p"] <= REJECTED else "does not reject the fit"
    return (
        f"{verdict}: the shape is {number(gpd['shape'])}{interval}, from the {fitted} above the {chosen} of "
        f"{figure(gpd['threshold'], unit)}. The Anderson–Darling test {fit} (p = "
        f"{gpd['anderson_darling_p']:.3f})."
    )


def describe_record(findings: Findings) -> str:
    gev, data = findings["gev"], findings["data"]
    if not gev:
        return ""
    loss = "log loss" if data["unit"] == "%" else "loss"
    return (
        f"By the GEV, the next {block_name(gev)} has a {chance(gev['record_probability'])} chance of a "
        f"{loss} beyond the record of {loss_words(gev['record'], data)}."
    )
