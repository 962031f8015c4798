"""Private: methods, the rolling driver, h-day simulation and books."""
