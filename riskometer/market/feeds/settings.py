"""The `[feeds]` table of the configuration."""

from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, field_validator


class FeedSettings(BaseModel):
    """How long to wait for a feed, how often to ask, and where it is."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    timeout: float = Field(default=30.0, gt=0, le=600)  # seconds for a whole reply
    retries: int = Field(default=2, ge=0, le=10)
    backoff: float = Field(default=2.0, ge=0, le=60)  # seconds before the first retry, doubling after it
    yahoo_url: str | None = None  # a mirror; without one, yfinance chooses the hosts
    fred_url: str = "https://fred.stlouisfed.org"
    fred_api_url: str = "https://api.stlouisfed.org"
    cboe_url: str = "https://cdn.cboe.com"
    ecb_url: str = "https://data-api.ecb.europa.eu"
    fred_key_env: str = "FRED_API_KEY"

    @field_validator("yahoo_url", "fred_url", "fred_api_url", "cboe_url", "ecb_url")
    @classmethod
    def _check_base_url(cls, url: str | None) -> str | None:
        """Return the URL without a final slash, if paths can be appended to it."""
        if url is None:
            return None
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or parts.query:
            raise ValueError("give a base URL without a query, such as https://mirror.example/prices")
        return url.rstrip("/")

    @field_validator("fred_key_env")
    @classmethod
    def _check_variable_name(cls, name: str) -> str:
        """Return the name, unless it is none, or has the form of a FRED key pasted in its place."""
        looks_like_a_key = len(name) == 32 and name.isalnum() and name.islower()
        if not name.isidentifier() or looks_like_a_key:
            raise ValueError("give the name of the environment variable that holds the key, not the key")
        return name
