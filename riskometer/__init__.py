"""Value at risk and expected shortfall by GARCH and extreme value theory.

The names in `__all__`, here and in `riskometer.extremes`, are the public library. All else is private.
"""

from typing import TYPE_CHECKING, Any

from riskometer.errors import InputError
from riskometer.version import VERSION as __version__

if TYPE_CHECKING:
    from riskometer.api import (
        Backtest,
        backtest,
        backtest_forecasts,
        forecast,
        read_bars,
        read_prices,
        rolling_forecast,
        write_report,
    )
    from riskometer.book_api import BookRisk, backtest_book, forecast_book

__all__ = [
    "Backtest",
    "BookRisk",
    "InputError",
    "__version__",
    "backtest",
    "backtest_book",
    "backtest_forecasts",
    "forecast",
    "forecast_book",
    "read_bars",
    "read_prices",
    "rolling_forecast",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'riskometer' has no attribute {name!r}")
    if "book" in name.lower():
        from riskometer import book_api

        return getattr(book_api, name)
    from riskometer import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
