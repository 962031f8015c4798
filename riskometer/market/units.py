from riskometer.market.splits import split_in_words as split_in_words  # MOVED
