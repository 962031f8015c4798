"""The words and constants that pages quote. Pages import the mathematics through no other door."""

from riskometer.backtesting.traffic_light import WINDOW
from riskometer.backtesting.verdicts import SIZE
from riskometer.forecasting.frames import FORECAST_FIELDS
from riskometer.forecasting.methods import METHODS
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.status import DOUBTFUL, MEANINGS

__all__ = ["DOUBTFUL", "FORECAST_FIELDS", "MEANINGS", "METHODS", "SIZE", "WINDOW", "Settings"]
