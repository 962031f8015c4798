"""The fits of a tail study. A step that the data cannot support gives a reason, or an error if asked for."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import TypeVar

import numpy as np
import pandas as pd

from riskometer.errors import InputError
from riskometer.extremes.blocks import MONTHS_IN, Blocks, block_maxima
from riskometer.extremes.both_tails import TailBacktest, backtest_tails
from riskometer.extremes.dependence import Jackknife, jackknife
from riskometer.extremes.gev import MIN_BLOCKS, GevFit, fit_gev
from riskometer.extremes.gpd import GpdFit, fit_gpd
from riskometer.extremes.samples import check_finite, check_probability
from riskometer.extremes.semiparametric import HillFit, fit_hill
from riskometer.extremes.stability import ThresholdScan, scan_thresholds
from riskometer.market.losses import label, require_one_pace, to_losses, unit_of
from riskometer.market.quality import unscreened_warnings

LEVELS = (0.95, 0.975, 0.99, 0.999, 0.9999, 0.99999)
FEW_BLOCKS = 20

_FEWEST_FOR_GARCH = 100
_FITTED_SHARE = 0.75
_DAYS_IN_YEAR = 365.25
_SHORTEST_HOLE = 60  # days

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class TailRequest:
    """The options of `riskometer tail`."""

    name: str = ""
    kind: str = "price"
    side: str = "long"
    start: date | None = None
    end: date | None = None
    residuals: bool = False
    threshold: str = "auto"
    decluster: int | None = None
    block: str | None = None
    levels: tuple[float, ...] = LEVELS
    given_losses: tuple[float, ...] = ()
    position: float | None = None
    split: date | None = None


@dataclass(frozen=True, eq=False)
class TailStudy:
    """`fitted` is how many of the first losses the test of both tails was fitted to.

    `dependent` gives the intervals that allow for clusters, and is None for losses taken as independent.
    `reasons` says why a step is missing, by its name, and `cautions` what casts doubt on the input.
    """

    request: TailRequest
    losses: pd.Series
    gpd: GpdFit
    dependent: Jackknife | None
    hill: HillFit | None
    scan: ThresholdScan | None
    blocks: Blocks | None
    gev: GevFit | None
    both_tails: tuple[TailBacktest, ...]
    fitted: int
    reasons: dict[str, str]
    cautions: tuple[str, ...]

    @property
    def unit(self) -> str:
        return "sd" if self.request.residuals else unit_of(self.request.kind)

    @property
    def per_year(self) -> float | None:
        """Observations in an average year, if there are dates. Holes in the data do not count as time."""
        index = self.losses.index
        if not isinstance(index, pd.DatetimeIndex) or index[0] == index[-1]:
            return None
        steps = np.diff(index.to_numpy()) / np.timedelta64(1, "D")
        hole = max(_SHORTEST_HOLE, 20 * np.median(steps[steps > 0]))
        return float(_DAYS_IN_YEAR / steps[steps <= hole].mean())

    @property
    def blocks_per_year(self) -> float | None:
        if not self.blocks or not self.per_year:
            return None
        block = self.blocks.block
        return 12 / MONTHS_IN[block] if isinstance(block, str) else self.per_year / block


def study_tail(values: pd.Series, request: TailRequest) -> TailStudy:
    _check(request, values)
    losses = _losses(values, request)
    cautions: list[str] = []
    if request.kind != "loss":  # claims come when they come, in any size
        require_one_pace(losses.index)
        cautions = unscreened_warnings(losses, request.kind, request.side)
    if request.residuals:
        losses, flags = _garch_residuals(losses)
        cautions += flags
    x = losses.to_numpy()
    gpd = fit_gpd(x, request.threshold, decluster=request.decluster)
    reasons: dict[str, str] = {}

    def attempt(step: str, work: Callable[[], _Result], asked: object = None) -> _Result | None:
        try:
            return work()
        except InputError as error:
            if asked is not None:
                raise
            reasons[step] = str(error)
            return None

    # Residuals have lost their clusters, and plain losses without dates may be in any order.
    in_time = request.kind != "loss" or isinstance(losses.index, pd.DatetimeIndex)
    dependent = None
    if in_time and not request.residuals:
        dependent = attempt("dependent", lambda: jackknife(gpd, request.decluster))
    # Hill's estimator presumes a pure power law, which begins much further out than a GPD does.
    count = min(gpd.exceedances, int(2 * len(x) ** 0.5)) if request.threshold == "auto" else gpd.exceedances
    hill = attempt("hill", lambda: fit_hill(x, count))
    scan = attempt("scan", lambda: scan_thresholds(x, decluster=request.decluster))
    blocks, gev = attempt("blocks", lambda: _fit_blocks(losses, request.block), request.block) or (None, None)
    fitted = int(_FITTED_SHARE * len(x))
    if request.split:
        fitted = int(losses.index.searchsorted(pd.Timestamp(request.split)))
    both_tails: tuple[TailBacktest, ...] = ()
    if request.split or x.min() < 0 < x.max():
        both_tails = attempt("both_tails", lambda: _both_tails(losses, fitted, request), request.split) or ()
    return TailStudy(
        request, losses, gpd, dependent, hill, scan, blocks, gev, both_tails, fitted, reasons, tuple(cautions)
    )


def _check(request: TailRequest, values: pd.Series) -> None:
    for level in request.levels:
        check_probability(level)
        if level < 0.5:
            raise InputError(
                f"Level {level:g} is not in the tail. For the worst {level:.4%}, give {1 - level:.10g}."
            )
    for loss in request.given_losses:
        check_finite(loss, "loss")
    if request.position is not None:
        if not 0 < request.position < np.inf:
            raise InputError(
                f"--position is a size above zero, not {request.position:g}. For a short one add --side "
                "short."
            )
        if request.residuals:
            raise InputError(
                "Residuals are in standard deviations, which have no value in money. Leave out --position, "
                "or get tomorrow's VaR from `riskometer forecast`."
            )
    if (request.start or request.end or request.split) and not isinstance(values.index, pd.DatetimeIndex):
        raise InputError(
            "The file has no dates, so --start, --end and --split select nothing. Leave them out."
        )


def _losses(values: pd.Series, request: TailRequest) -> pd.Series:
    first = int(values.index.searchsorted(pd.Timestamp(request.start))) if request.start else 0
    stop = int(values.index.searchsorted(pd.Timestamp(request.end), "right")) if request.end else len(values)
    if request.kind in ("price", "level"):  # the first loss of the period needs the close before it
        first = max(first - 1, 0)
    losses = to_losses(values.iloc[first:stop], request.kind, request.side)
    if losses.empty:
        period = (
            " in that period. Check --start and --end" if request.start or request.end else ". Supply more"
        )
        raise InputError(
            f"The values run from {label(values.index[0])} to {label(values.index[-1])}, and give no "
            f"loss{period}."
        )
    return losses


def _garch_residuals(losses: pd.Series) -> tuple[pd.Series, list[str]]:
    from riskometer.forecasting.status import MEANINGS
    from riskometer.volatility.garch import fit_windows
    from riskometer.volatility.model import GARCH

    if len(losses) < _FEWEST_FOR_GARCH:
        raise InputError(
            f"There are {len(losses)} losses, and the GARCH filter needs {_FEWEST_FOR_GARCH}. "
            "Supply more, or leave out --residuals."
        )
    if not losses.min() < 0 < losses.max():
        raise InputError(
            "The GARCH filter is for changes about zero, and these losses never change sign. Leave out "
            "--residuals."
        )
    filtered = fit_windows(GARCH, losses.to_numpy(copy=True), np.zeros(1, np.intp), len(losses))
    status = str(filtered.status[0])
    cautions = [] if status == "ok" else [f"The GARCH fit is flagged {status}. {MEANINGS[status]}"]
    return pd.Series(filtered.residuals[0], losses.index), cautions


def _fit_blocks(losses: pd.Series, block: str | None) -> tuple[Blocks, GevFit]:
    dates = losses.index if isinstance(losses.index, pd.DatetimeIndex) else None
    blocks = _default_blocks(losses, dates) if block is None else block_maxima(losses, block, dates)
    if len(blocks.maxima) < MIN_BLOCKS:
        length = f"a {blocks.block}" if isinstance(blocks.block, str) else f"{blocks.block:,}"
        raise InputError(
            f"Blocks of {length} cut the {len(losses):,} losses into {len(blocks.maxima)} complete and "
            f"{len(blocks.left_out)} incomplete, and a GEV fit needs {MIN_BLOCKS} complete blocks. "
            "Give a shorter --block, or a longer series."
        )
    return blocks, fit_gev(blocks.maxima)


def _default_blocks(losses: pd.Series, dates: pd.DatetimeIndex | None) -> Blocks:
    """The longest calendar block that gives 20 maxima, or else the most. Without dates, about 50 blocks."""
    choices = []
    for block in MONTHS_IN if dates is not None else ():
        with suppress(InputError):  # the dates are further apart than this block
            choices.append(block_maxima(losses, block, dates))
    choices = [blocks for blocks in choices if blocks.block == "year" or blocks.size > 2]
    if not choices:
        return block_maxima(losses, max(len(losses) // 50, 5))
    return max(choices, key=lambda blocks: min(len(blocks.maxima), FEW_BLOCKS))


def _both_tails(losses: pd.Series, fitted: int, request: TailRequest) -> tuple[TailBacktest, ...]:
    if not losses.min() < 0 < losses.max():
        raise InputError("The losses never change sign, so there is no second tail. Leave out --split.")
    if not 0 < fitted < len(losses):
        raise InputError(
            f"--split {request.split} leaves {fitted:,} losses to fit and {len(losses) - fitted:,} to test. "
            f"Give a date between {label(losses.index[0])} and {label(losses.index[-1])}."
        )
    try:
        return backtest_tails(losses.iloc[:fitted], losses.iloc[fitted:])
    except InputError as error:
        raise InputError(
            f"The first {fitted:,} losses have too little beyond 1.65 standard deviations to fit both tails: "
            f"{str(error).partition('. ')[0].rstrip('.')}. Supply more, or give a later --split."
        ) from None
