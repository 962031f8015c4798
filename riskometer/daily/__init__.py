"""Private: the daily run, its configuration, the scheduler and alerts."""
