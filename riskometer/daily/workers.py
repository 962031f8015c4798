from riskometer.daily.executor import open_workers as open_workers  # MOVED
