"""Private: methods, the rolling driver and h-day simulation."""
