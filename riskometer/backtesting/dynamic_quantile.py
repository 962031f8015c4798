from riskometer.backtesting.timing import dynamic_quantile as dynamic_quantile  # MOVED
