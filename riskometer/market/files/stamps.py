from riskometer.market.files.date_spellings import parse_date as parse_stamp  # MOVED

__all__ = ["parse_stamp"]  # MOVED
