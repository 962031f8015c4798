"""Private: the volatility filters, each fitted to many windows of one series at once.

Throughout, window i is losses[starts[i] : starts[i] + length], and `theta` holds the parameters, with a row
for each parameter and a column for each window. A *scaled* window has been divided by its root mean square.
"""
