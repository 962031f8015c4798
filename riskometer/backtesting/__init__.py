"""Private: statistical tests and scores of VaR and ES forecasts, and the verdicts drawn from them.

`evaluate.evaluate` is the way in. Throughout, T is the number of days, p = 1 − level, and I is 1 on a
violation (loss > VaR) and 0 otherwise. Losses, VaR and ES may be in any one unit.
"""
