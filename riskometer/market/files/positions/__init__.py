"""Read a positions file, as a broker or a fund exports it, without any prices.

`tables` finds the holdings in a file and `headers` the meaning of their columns. `rows` tells positions from
totals, headings and lots. `classify` says what each position is, with the help of `symbols`, and `reconcile`
settles its size from the file's own sums. `reading` joins these steps, and `model` holds their results.
"""
