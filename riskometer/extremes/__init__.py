"""Classic extreme value analysis: arrays in, frozen results out.

A loss is positive, a level is 0.99 and never 0.01, and a positive shape is a heavy tail.

    fit_gpd(losses, threshold=10.0).var(0.99)
    fit_gev(maxima).return_level(100)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from riskometer.extremes.blocks import block_maxima as block_maxima
    from riskometer.extremes.clusters import extremal_index as extremal_index
    from riskometer.extremes.compare import backtest_tails as backtest_tails
    from riskometer.extremes.explore import (
        fit_hill as fit_hill,
        mean_excess as mean_excess,
        moment_shape as moment_shape,
        pickands_shape as pickands_shape,
    )
    from riskometer.extremes.gev import GevFit as GevFit, fit_gev as fit_gev
    from riskometer.extremes.gpd import GpdFit as GpdFit, fit_gpd as fit_gpd
    from riskometer.extremes.intervals import Interval as Interval
    from riskometer.extremes.stability import scan_thresholds as scan_thresholds

# The module of each public name. It is loaded on first use, because the daily run imports this package for
# its kernel and must not pay for SciPy.
_MODULES = {
    "GevFit": "gev",
    "GpdFit": "gpd",
    "Interval": "intervals",
    "backtest_tails": "compare",
    "block_maxima": "blocks",
    "extremal_index": "clusters",
    "fit_gev": "gev",
    "fit_gpd": "gpd",
    "fit_hill": "explore",
    "mean_excess": "explore",
    "moment_shape": "explore",
    "pickands_shape": "explore",
    "scan_thresholds": "stability",
}

if not TYPE_CHECKING:
    __all__ = list(_MODULES)

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(_MODULES)
