"""Value at risk and expected shortfall by GARCH and extreme value theory.

The names in `__all__`, here and in `riskometer.extremes`, are the public library. All else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from riskometer.errors import InputError
from riskometer.version import VERSION as __version__

if TYPE_CHECKING:
    from riskometer.api.books import BookRisk, backtest_book, forecast_book
    from riskometer.api.positions import read_positions
    from riskometer.api.series import (
        Backtest,
        backtest,
        backtest_forecasts,
        forecast,
        plot_forecasts,
        read_bars,
        read_prices,
        rolling_forecast,
        write_report,
    )
    from riskometer.api.tail import TailStudy, tail_study

__all__ = [
    "Backtest",
    "BookRisk",
    "InputError",
    "TailStudy",
    "__version__",
    "backtest",
    "backtest_book",
    "backtest_forecasts",
    "forecast",
    "forecast_book",
    "plot_forecasts",
    "read_bars",
    "read_positions",
    "read_prices",
    "rolling_forecast",
    "tail_study",
    "write_report",
]

# Names are imported on first use, so that the command line starts quickly. The rest are in api/series.py.
_MODULES = {
    "BookRisk": "books",
    "backtest_book": "books",
    "forecast_book": "books",
    "read_positions": "positions",
    "TailStudy": "tail",
    "tail_study": "tail",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'riskometer' has no attribute {name!r}")
    return getattr(import_module(f"riskometer.api.{_MODULES.get(name, 'series')}"), name)


def __dir__() -> list[str]:
    return __all__
