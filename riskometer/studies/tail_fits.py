"""Fit the models of a tail study to one series.

A step that the data cannot support is left out, with its reason. If the user asked for that step, it is an
error instead.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import TypeVar

import numpy as np
import pandas as pd

from riskometer.errors import InputError
from riskometer.extremes.blocks import MONTHS_IN, Blocks, block_maxima
from riskometer.extremes.compare import TailBacktest, backtest_tails
from riskometer.extremes.dependence import Jackknife, jackknife
from riskometer.extremes.explore import HillFit, fit_hill
from riskometer.extremes.gev import MIN_BLOCKS, GevFit, fit_gev
from riskometer.extremes.gpd import GpdFit, fit_gpd
from riskometer.extremes.samples import check_finite, check_probability
from riskometer.extremes.stability import ThresholdScan, scan_thresholds
from riskometer.market.losses import require_one_frequency, to_losses, unit_of
from riskometer.market.quality import unscreened_warnings
from riskometer.words import label

LEVELS = (0.95, 0.975, 0.99, 0.999, 0.9999, 0.99999)
# A GEV of fewer maxima than this is rough, so the default block gives this many where it can.
FEW_BLOCKS = 20

# A GARCH fit to fewer losses than this is mostly noise.
_MIN_GARCH_LOSSES = 100
# Without --split, the test of both tails is fitted to this share of the losses and tested on the rest.
_FITTED_SHARE = 0.75
_DAYS_IN_YEAR = 365.25
# A gap between dates is missing data if it is longer than this many days and than this many usual steps.
# Both are far beyond any holiday, and beyond the chance gaps between events such as claims.
_HOLE_DAYS = 60
_HOLE_STEPS = 20
# Undated losses are cut into about this many blocks, which is enough for a GEV's three parameters.
_UNDATED_BLOCKS = 50
# However short the series, such a block has a week's worth of losses, or its maximum would be no extreme.
_MIN_UNDATED_BLOCK = 5

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class TailRequest:
    """The options of `riskometer tail`. `given_losses` are its --loss."""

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
class TailFits:
    """The losses and every model that was fitted to them. A step that was left out is None or empty.

    jackknife: gives the intervals that allow for clusters. Losses that are taken as independent have none.
    split: how many of the first losses the test of both tails was fitted to.
    reasons: why each step was left out, by the name of its field. That of `blocks` holds for `gev` too.
    warnings: sentences on what is doubtful in the input.
    """

    request: TailRequest
    losses: pd.Series
    gpd: GpdFit
    jackknife: Jackknife | None
    hill: HillFit | None
    scan: ThresholdScan | None
    blocks: Blocks | None
    gev: GevFit | None
    both_tails: tuple[TailBacktest, ...]
    split: int
    reasons: dict[str, str]
    warnings: tuple[str, ...]

    @property
    def unit(self) -> str:
        """Return "%" for log losses, "sd" for residuals, or "" for the series' own unit."""
        return "sd" if self.request.residuals else unit_of(self.request.kind)

    @property
    def per_year(self) -> float | None:
        """Return the observations in an average year, or None without dates. Holes do not count as time."""
        index = self.losses.index
        if not isinstance(index, pd.DatetimeIndex) or index[0] == index[-1]:
            return None
        steps = np.diff(index.to_numpy()) / np.timedelta64(1, "D")
        hole = max(_HOLE_DAYS, _HOLE_STEPS * np.median(steps[steps > 0]))
        return float(_DAYS_IN_YEAR / steps[steps <= hole].mean())

    @property
    def blocks_per_year(self) -> float | None:
        """Return the blocks in a year, or None without blocks or without dates."""
        if not self.blocks or not self.per_year:
            return None
        block = self.blocks.block
        return 12 / MONTHS_IN[block] if isinstance(block, str) else self.per_year / block


def fit_tail_models(values: pd.Series, request: TailRequest) -> TailFits:
    """Return the GPD, the GEV and every other fit that the series supports. Only the GPD must succeed."""
    _check_request(request, values)
    losses = _select_losses(values, request)
    warnings: list[str] = []
    if request.kind != "loss":  # Plain losses, such as claims, come at any pace and in any size.
        require_one_frequency(losses.index)
        warnings += unscreened_warnings(losses, request.kind, request.side)
    if request.residuals:
        losses, garch_warnings = _garch_residuals(losses)
        warnings += garch_warnings
    sample = losses.to_numpy()
    gpd = fit_gpd(sample, request.threshold, decluster=request.decluster)
    reasons: dict[str, str] = {}

    def attempt(step: str, work: Callable[[], _Result], required: bool = False) -> _Result | None:
        """Return the step's result. If it fails and is not required, record the reason and return None."""
        try:
            return work()
        except InputError as error:
            if required:
                raise
            reasons[step] = str(error)
            return None

    # Residuals have lost their clusters, and plain losses without dates may be in any order.
    in_time_order = request.kind != "loss" or isinstance(losses.index, pd.DatetimeIndex)
    refits = None
    if in_time_order and not request.residuals:
        refits = attempt("jackknife", lambda: jackknife(gpd, request.decluster))
    hill = attempt("hill", lambda: fit_hill(sample, _hill_count(gpd, request)))
    scan = attempt("scan", lambda: scan_thresholds(sample, decluster=request.decluster))
    block_fit = attempt("blocks", lambda: _fit_blocks(losses, request.block), request.block is not None)
    blocks, gev = block_fit or (None, None)
    split = _split_position(losses, request)
    both_tails = None
    if request.split or _changes_sign(losses):
        both_tails = attempt("both_tails", lambda: _both_tails(losses, split, request), bool(request.split))
    return TailFits(
        request,
        losses,
        gpd,
        refits,
        hill,
        scan,
        blocks,
        gev,
        both_tails or (),
        split,
        reasons,
        tuple(warnings),
    )


def _check_request(request: TailRequest, values: pd.Series) -> None:
    """Raise for an option that is out of range, or that does not suit the series or the other options."""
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


def _select_losses(values: pd.Series, request: TailRequest) -> pd.Series:
    """Return the losses from the request's start to its end, both included."""
    first = int(values.index.searchsorted(pd.Timestamp(request.start))) if request.start else 0
    stop = int(values.index.searchsorted(pd.Timestamp(request.end), "right")) if request.end else len(values)
    if request.kind in ("price", "level"):  # The first loss of the period needs the close before it.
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


def _changes_sign(losses: pd.Series) -> bool:
    return bool(losses.min() < 0 < losses.max())


def _garch_residuals(losses: pd.Series) -> tuple[pd.Series, list[str]]:
    """Return the standardised residuals of one AR(1)-GARCH(1,1) fit to all the losses, and its warnings."""
    from riskometer.forecasting.status import MEANINGS
    from riskometer.volatility.garch import fit_windows
    from riskometer.volatility.model import GARCH

    if len(losses) < _MIN_GARCH_LOSSES:
        raise InputError(
            f"There are {len(losses)} losses, and the GARCH filter needs {_MIN_GARCH_LOSSES}. "
            "Supply more, or leave out --residuals."
        )
    if not _changes_sign(losses):
        raise InputError(
            "The GARCH filter is for changes about zero, and these losses never change sign. Leave out "
            "--residuals."
        )
    filtered = fit_windows(GARCH, losses.to_numpy(copy=True), np.zeros(1, np.intp), len(losses))
    status = str(filtered.status[0])
    warnings = [] if status == "ok" else [f"The GARCH fit is flagged {status}. {MEANINGS[status]}"]
    return pd.Series(filtered.residuals[0], losses.index), warnings


def _hill_count(gpd: GpdFit, request: TailRequest) -> int:
    """Return how many losses Hill's estimator uses: the GPD's, but at most 2√n under "auto".

    It presumes a pure power law, which begins much further out than a GPD does.
    """
    if request.threshold == "auto":
        return min(gpd.exceedances, int(2 * len(gpd.losses) ** 0.5))
    return gpd.exceedances


def _fit_blocks(losses: pd.Series, block: str | None) -> tuple[Blocks, GevFit]:
    """Return the block maxima and the GEV fitted to them. With no `block`, a length is chosen."""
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
    """Return the longest calendar blocks that give 20 maxima, or else those that give the most.

    Without dates, the losses are cut into about 50 blocks.
    """
    choices = []
    if dates is not None:
        for block in MONTHS_IN:
            with suppress(InputError):  # The dates are further apart than this block is long.
                choices.append(block_maxima(losses, block, dates))
    # The larger of two losses is no extreme, but yearly values may be maxima already.
    choices = [blocks for blocks in choices if blocks.block == "year" or blocks.size > 2]
    if not choices:
        return block_maxima(losses, max(len(losses) // _UNDATED_BLOCKS, _MIN_UNDATED_BLOCK))
    return max(choices, key=lambda blocks: min(len(blocks.maxima), FEW_BLOCKS))


def _split_position(losses: pd.Series, request: TailRequest) -> int:
    """Return the position of the first loss that is out of sample in the test of both tails."""
    if request.split:
        return int(losses.index.searchsorted(pd.Timestamp(request.split)))
    return int(_FITTED_SHARE * len(losses))


def _both_tails(losses: pd.Series, split: int, request: TailRequest) -> tuple[TailBacktest, ...]:
    """Return the test of both tails, fitted to the first `split` losses."""
    if not _changes_sign(losses):
        raise InputError("The losses never change sign, so there is no second tail. Leave out --split.")
    if not 0 < split < len(losses):
        raise InputError(
            f"--split {request.split} leaves {split:,} losses to fit and {len(losses) - split:,} to test. "
            f"Give a date between {label(losses.index[0])} and {label(losses.index[-1])}."
        )
    try:
        return backtest_tails(losses.iloc[:split], losses.iloc[split:])
    except InputError as error:
        raise InputError(
            f"The first {split:,} losses have too little beyond 1.65 standard deviations to fit both tails: "
            f"{str(error).partition('. ')[0].rstrip('.')}. Supply more, or give a later --split."
        ) from None
