"""Private: forecasts and outcomes to tests and scores."""
