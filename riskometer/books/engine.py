from riskometer.books.pnl import PnlSeries  # MOVED

__all__ = ["PnlSeries"]  # MOVED
