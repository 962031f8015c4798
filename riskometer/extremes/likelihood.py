from riskometer.extremes.pareto import hazard as hazard  # MOVED
