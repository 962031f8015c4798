"""Live price feeds. Importing this package loads neither pandas nor an HTTP library."""

from riskometer.market.feeds.settings import FeedSettings

__all__ = ["FeedSettings"]
