"""The findings of a tail study in words, for the terminal and the report alike.

`data`, `gpd` and `gev` are the findings' sections of those names.
"""

import math
from typing import Any

from riskometer.display import formats
from riskometer.display.formats import MISSING, day, four_digits, number, significant
from riskometer.studies.tail_findings import Findings, Record
from riskometer.studies.tail_notes import is_rejected

# The range of observations in a year that makes each one a day, a week and so on. They allow for holidays.
_FREQUENCIES = {"day": (200, 370), "week": (45, 55), "month": (11, 13), "quarter": (3.5, 4.5)}
_UNITS = {"%": "as log losses in percent", "sd": "in standard deviations (sd)", "": "in the series' own unit"}


def percent(probability: Any) -> str:
    """Return a probability as a percentage with three significant digits."""
    return MISSING if probability is None else f"{significant(100 * probability)}%"


def interval_text(row: Record, prefix: str) -> str:
    """Return the interval in the fields `prefix`_low and `prefix`_high, as "3.251 to 3.752"."""
    low, high = row[f"{prefix}_low"], row[f"{prefix}_high"]
    if low is None or low == -math.inf:
        return MISSING
    if high == math.inf:
        return f"{four_digits(low)}, no upper end"
    return f"{four_digits(low)} to {four_digits(high)}"


def allows_for_clusters(row: Record, name: str) -> bool:
    """Return whether the named figure has an interval that allows for clusters."""
    return row.get(f"{name}_dependent_low") is not None


def preferred_interval(row: Record, name: str) -> tuple[str, str]:
    """Return the prefix of the named figure's best interval, and the words that follow it in a sentence."""
    return (f"{name}_dependent", ", allowing for clusters") if allows_for_clusters(row, name) else (name, "")


def position_share(loss: Any, data: Record) -> str:
    """Return "47.5% of the position" for a log loss of 64.37, or "" where that would add nothing."""
    return formats.of_position(loss, data["side"]) if data["unit"] == "%" else ""


def loss_text(loss: Any, data: Record) -> str:
    """Return a loss for a sentence: "64.37% (47.5% of the position)"."""
    share = position_share(loss, data)
    return four_digits(loss, data["unit"]) + (f" ({share})" if share else "")


def block_name(gev: Record) -> str:
    """Return what one block is called: "year", or "block of 250"."""
    block: str = gev["block"]
    return f"block of {int(block):,}" if block.isdecimal() else block


def observation_name(data: Record) -> str:
    """Return what one loss stands for, such as "day". Plain losses may be events that follow no calendar."""
    if data["kind"] != "loss" and data["per_year"]:
        for name, (fewest, most) in _FREQUENCIES.items():
            if fewest < data["per_year"] < most:
                return name
    return "observation"


def describe_data(findings: Findings) -> str:
    """Return the sentences that give the losses' number, period and unit, and the largest of them."""
    data = findings["data"]
    noun = "GARCH residuals" if data["residuals"] else "losses"
    position = "" if (data["kind"], data["side"]) == ("loss", "long") else f" of a {data['side']} position"
    return (
        f"{data['observations']:,} {noun}{position}, {day(data['first'])} to {day(data['last'])}, "
        f"{_UNITS[data['unit']]}. The largest is {loss_text(data['largest'], data)}, on "
        f"{day(data['largest_at'])}."
    )


def describe_tail(findings: Findings) -> str:
    """Return the study's verdict: how heavy the tail is, on what evidence, and whether the GPD fits."""
    gpd = findings["gpd"]
    prefix, remark = preferred_interval(gpd, "shape")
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
    interval = "" if low is None else f" (95% interval {number(low)} to {number(high)}{remark})"
    fitted = "cluster peaks" if gpd["decluster"] else "losses"
    threshold = "automatic threshold" if gpd["threshold_rule"] == "auto" else "threshold"
    outcome = "rejects" if is_rejected(gpd) else "does not reject"
    return (
        f"{verdict}: the shape is {number(gpd['shape'])}{interval}, from the {gpd['excesses']:,} {fitted} "
        f"above the {threshold} of {four_digits(gpd['threshold'], findings['data']['unit'])}. "
        f"The Anderson–Darling test {outcome} the fit (p = {gpd['anderson_darling_p']:.3f})."
    )


def describe_record(gev: Record, data: Record) -> str:
    """Return the sentence that gives the GEV's chance of a new record."""
    noun = "log loss" if data["unit"] == "%" else "loss"
    return (
        f"By the GEV, the next {block_name(gev)} has a {percent(gev['record_probability'])} chance of a "
        f"{noun} beyond the record of {loss_text(gev['record'], data)}."
    )
