"""The `[feeds]` and `[sources.NAME]` tables of the configuration."""

import os
import re
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

VARIABLE = re.compile(r"\$\{(\w+)\}")  # stands for the environment variable of that name

_SQL_TEXT_OR_COMMENT = re.compile(r"'[^']*'|\"[^\"]*\"|--[^\n]*|/\*.*?\*/", re.DOTALL)
_SQL_PARAMETER = re.compile(r"(?<![:\w\\]):(\w+)(?![:\w])")  # as SQLAlchemy finds them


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
    treasury_url: str = "https://home.treasury.gov"
    fred_key_env: str = "FRED_API_KEY"

    @field_validator("yahoo_url", "fred_url", "fred_api_url", "cboe_url", "ecb_url", "treasury_url")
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


class SourceSettings(BaseModel):
    """A source of the user's own: a URL, or a query of a database. Its variables are read at each call."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    url: str = Field(default="", repr=False)
    headers: dict[str, str] = Field(default={}, repr=False)
    database: str = Field(default="", repr=False)
    query: str = ""
    calls_per_minute: int | None = Field(default=None, ge=1)
    _folder: Path = PrivateAttr(Path())

    @property
    def folder(self) -> Path:
        """The folder of the configuration, from which the path of a SQLite file is taken."""
        return self._folder

    @property
    def takes_symbol(self) -> bool:
        """Whether each symbol gets a table of its own."""
        url = os.path.expandvars(self.url)
        return "{symbol}" in url or "symbol" in _SQL_PARAMETER.findall(self.query)

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if not url.lower().startswith(("http://", "https://", "${")):
            raise ValueError("it must start with https:// or http://")
        if re.search(r"[{}]", VARIABLE.sub("", url).replace("{symbol}", "").replace("{start}", "")):
            raise ValueError(
                "only {symbol}, {start} and an environment variable as ${NAME} may stand in braces"
            )
        return url

    @field_validator("query")
    @classmethod
    def _check_query(cls, query: str) -> str:
        # SQLAlchemy would not see a parameter that PostgreSQL's cast follows, as in :start::date.
        query = re.sub(r"(?<![:\w\\])(:(?:symbol|start))(?=::)", r"(\1)", query)
        code = _SQL_TEXT_OR_COMMENT.sub(" ", query).strip().rstrip(";")
        if ";" in code or not re.match(r"[\s(]*(select|with)\b", code, re.IGNORECASE):
            raise ValueError("a source only reads, so give one statement that starts with SELECT or WITH")
        if not set(_SQL_PARAMETER.findall(query)) <= {"symbol", "start"}:
            raise ValueError(r"its only parameters are :symbol and :start. Write any other colon as \:")
        if re.search(r"\{(symbol|start)\}|':(symbol|start)'", query):
            raise ValueError("write its parameters as :symbol and :start, without braces or quotes")
        return query

    @model_validator(mode="after")
    def _check_kind(self, info: ValidationInfo) -> Self:
        is_url = self.url and not (self.database or self.query)
        is_sql = self.database and self.query and not (self.url or self.headers)
        if not (is_url or is_sql):
            raise ValueError("give either `url`, with any `headers`, or both `database` and `query`")
        self._folder = (info.context or {}).get("folder", Path())
        return self
