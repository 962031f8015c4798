from riskometer.studies.backtest import days_without_weights as days_without_weights  # MOVED
from riskometer.studies.series import describe_bases as describe_bases  # MOVED
