"""Private: market data, from a file or a feed to checked closes and their losses.

sources, fetch_window     what an instrument's sources are, and which dates are asked for
feeds/, files/, quotes    what one source quotes
update, merge             which source is asked, and which of its quotes are stored
screening, quality        which closes are held back, and which only get a warning
actions, ledger           how splits and payouts are found and recorded
splits, payouts           how each is judged by the closes
calendars, freshness      when a close is due, when it is late, and which session comes next
earnings                  the dates on which a firm reports
losses, moves             the losses of a series, and the usual size of its moves
"""
