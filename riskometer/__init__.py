"""Value at risk and expected shortfall by GARCH and extreme value theory.

The names in `__all__`, here and in `riskometer.extremes`, are the public library. All else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from riskometer.errors import InputError
from riskometer.version import VERSION as __version__

if TYPE_CHECKING:
    from riskometer.api import (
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
    from riskometer.book_api import BookRisk, backtest_book, forecast_book
    from riskometer.tail_api import TailStudy, tail_study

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
    "read_prices",
    "rolling_forecast",
    "tail_study",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'riskometer' has no attribute {name!r}")
    module = "book_api" if "book" in name.lower() else "tail_api" if "tail" in name.lower() else "api"
    return getattr(import_module(f"riskometer.{module}"), name)


def __dir__() -> list[str]:
    return __all__
