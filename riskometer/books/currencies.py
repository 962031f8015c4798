from riskometer.pricing.currencies import main_unit, pair_of, quoted_in_hundredths  # MOVED

__all__ = ["main_unit", "pair_of", "quoted_in_hundredths"]  # MOVED
