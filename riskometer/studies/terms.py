from riskometer.backtesting.questions import SIZE as SIZE  # noqa: I001  # MOVED
from riskometer.backtesting.traffic_light import WINDOW as WINDOW  # MOVED
from riskometer.forecasting.frames import FORECAST_FIELDS as FORECAST_FIELDS  # MOVED
from riskometer.forecasting.methods import METHODS as METHODS  # MOVED
from riskometer.forecasting.settings import Settings as Settings  # MOVED
from riskometer.forecasting.status import DOUBTFUL as DOUBTFUL  # MOVED
from riskometer.forecasting.status import MEANINGS as MEANINGS  # MOVED
