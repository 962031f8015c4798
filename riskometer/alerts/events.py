from riskometer.alerts.news import Alert, find_news as find, run_failure, trial_payload as trial  # MOVED

__all__ = ["Alert", "find", "run_failure", "trial"]  # MOVED
