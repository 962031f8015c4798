"""The sources that a user defines in `[sources.NAME]`: a URL or a SQL query, whose table is read like a file.

No text that leaves this module holds a key, a password or a URL's query.
"""

import csv
import io
import json
import os
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any
from urllib.parse import parse_qsl, quote, unquote

import pandas as pd

from riskometer.errors import InputError
from riskometer.market.feeds.download import download
from riskometer.market.feeds.reply import (
    Bars,
    FeedError,
    FeedRequest,
    content_error,
    empty_series,
    status_error,
)
from riskometer.market.feeds.settings import VARIABLE, SourceSettings
from riskometer.market.files.reading import read_download
from riskometer.redaction import remember_named_secrets, remember_secret

_SHORTEST_KEY = 8  # characters; a shorter word of a URL or a header, such as "csv" or "Bearer", is no key
_LONGEST_MESSAGE = 200  # characters of a vendor's own words
_QUOTA = re.compile(r"rate limit|run over|run out|quota|requests per", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def read_user_source(definition: SourceSettings, symbol: str, request: FeedRequest) -> Bars:
    """Return a symbol's bars, splits and payouts from the table that the URL or the query gives."""
    secrets = _secrets(definition)
    options = request.options
    if options.column is None and not definition.takes_symbol:
        # Every symbol gets the same table, so each must have its own column or rows in it.
        options = replace(options, column=symbol)
    try:
        table = (
            _url_table(definition, symbol, request, secrets)
            if definition.url
            else _sql_table(definition, symbol, request)
        )
        if not table:
            return Bars(empty_series().to_frame("close"), "")
        reading = read_download(table, symbol, options)
        if not isinstance(reading.values.index, pd.DatetimeIndex):
            raise InputError("it has no dates, which a daily run needs, so add a date column")
    except (InputError, FeedError) as error:
        failure = error if isinstance(error, FeedError) else FeedError(str(error))
    else:
        return Bars(
            reading.ranges.assign(close=reading.values),
            "",
            splits=reading.splits,
            dividends=reading.dividends,
            actions=reading.actions,
            notes=tuple(_masked(note, secrets) for note in reading.notes),
        )
    failure.args = (_masked(str(failure), secrets),)
    raise failure  # Outside the handler it has no context, which may quote a key.


def _url_table(definition: SourceSettings, symbol: str, request: FeedRequest, secrets: set[str]) -> bytes:
    """Return the reply as a table: as it came, or as CSV if it is JSON. Without records it is empty."""
    address, mark, query = definition.url.partition("?")
    query = VARIABLE.sub(lambda match: quote(_variable(match), safe=""), query)
    url = VARIABLE.sub(_variable, address) + mark + query
    url = url.replace("{symbol}", quote(symbol, safe="")).replace("{start}", str(request.since))
    headers = {name: VARIABLE.sub(_variable, value) for name, value in definition.headers.items()}
    remember_named_secrets(headers)
    response = download(url, {}, request.settings.timeout, headers, secrets, logged=False)
    if response.status in (401, 403):
        raise FeedError(f"{status_error(response.status)}, so check the key", affects="perhaps service")
    body = response.body().lstrip()
    if not body or body.startswith("<"):
        raise content_error(body)
    if not body.startswith(("[", "{")):
        if re.fullmatch(r"(?i)(date|day|time)\w*([,;\t][^\n\d]+)\s*", body):  # A header alone.
            return b""
        if len(body.strip().splitlines()) == 1 and not _ISO_DATE.search(body):
            raise _message_error(body, secrets)
        return response.content
    try:
        parsed = json.loads(body)
        candidates = list(_lists_of_records(parsed))
    except (ValueError, RecursionError):
        raise FeedError("the reply is cut short or malformed", transient=True) from None
    filled = [records for records in candidates if records]
    if isinstance(parsed, dict) and not filled:
        texts = [value for value in parsed.values() if isinstance(value, str) and " " in value]
        if texts:
            raise _message_error(" ".join(texts), secrets)
    if not candidates or len(filled) > 1:
        raise FeedError("the reply is JSON, but does not hold one list with a record for each day")
    records = filled[0] if filled else []
    names = list(dict.fromkeys(name for record in records for name in record))
    return _as_csv(names, [[record.get(name) for name in names] for record in records])


def _message_error(message: str, secrets: set[str]) -> FeedError:
    """Return the error for a message in place of prices. Vendors send those with the status of a success."""
    words = textwrap.shorten(_masked(message, secrets), _LONGEST_MESSAGE, placeholder=" …")
    return FeedError(
        f'it gave no prices, and said "{words}"', affects="service" if _QUOTA.search(message) else "series"
    )


def _lists_of_records(value: Any) -> Iterator[list[dict[str, Any]]]:
    """Yield each list of objects in parsed JSON, at the top or within objects. It may be keyed by date."""
    if isinstance(value, dict) and value and all(_is_dated_record(*item) for item in value.items()):
        # Alpha Vantage also numbers its fields, as in "4. close".
        yield [
            {"date": day} | {re.sub(r"^\d+\. ", "", name): cell for name, cell in record.items()}
            for day, record in value.items()
        ]
    elif isinstance(value, dict):
        for member in value.values():
            yield from _lists_of_records(member)
    elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
        yield value


def _is_dated_record(key: str, member: Any) -> bool:
    return isinstance(member, dict) and bool(_ISO_DATE.fullmatch(key))


def _sql_table(definition: SourceSettings, symbol: str, request: FeedRequest) -> bytes:
    """Return the query's result as CSV. Without rows it is empty."""
    try:
        from riskometer.market.feeds.sql import run_query
    except ImportError:
        raise FeedError(
            'it needs SQLAlchemy, so run `pip install "riskometer[sql]"`', affects="service"
        ) from None

    def filled_in(match: re.Match[str]) -> str:
        # After the scheme a variable is one part of the URL, such as a password, whose @ must not split it.
        is_part = match.start() > 0 and not definition.database.startswith("sqlite")
        return quote(_variable(match), safe=":") if is_part else _variable(match)

    url = remember_secret(VARIABLE.sub(filled_in, definition.database))
    return _as_csv(*run_query(url, definition.query, symbol, request, definition.folder))


def _as_csv(names: Sequence[str], rows: Sequence[Iterable[Any]]) -> bytes:
    if not rows:
        return b""
    text = io.StringIO()
    csv.writer(text).writerows([names, *rows])
    return text.getvalue().encode(errors="replace")


def _variable(match: re.Match[str]) -> str:
    """Return the value of the environment variable that `${NAME}` stands for, or raise FeedError."""
    if value := os.environ.get(match[1], "").strip():
        return remember_secret(value)
    raise FeedError(
        f"the environment variable {match[1]} is not set, so set it for the run", affects="service"
    )


def _secrets(definition: SourceSettings) -> set[str]:
    """Return all that may be a key: each variable, password, and long word of a header or a URL's query."""
    templates = [definition.url, definition.database, *definition.headers.values()]
    values = [os.environ.get(name, "").strip() for text in templates for name in VARIABLE.findall(text)]
    secrets = {value for value in values if "://" not in value}
    words = [word for header in definition.headers.values() for word in header.split()]
    for url in (text for text in [definition.url, definition.database, *values] if "://" in text):
        if password := re.search(r"://[^:/]*:(.+)@", url):
            secrets |= {password[1], unquote(password[1])}
        words += [value or name for name, value in parse_qsl(url.partition("?")[2], keep_blank_values=True)]
    secrets |= {word for word in words if len(word) >= _SHORTEST_KEY and "{" not in word}
    return secrets - {""}


def _masked(text: str, secrets: set[str]) -> str:
    """Return the text with *** for each secret, or piece of one, as when a long quotation is cut short."""
    pieces = {
        re.escape(secret[start : start + _SHORTEST_KEY])
        for secret in secrets
        for start in range(max(len(secret) - _SHORTEST_KEY, 0) + 1)
    }
    if not pieces:
        return text
    text = unquote(text)
    characters = list(text)
    for match in re.finditer(f"(?=({'|'.join(pieces)}))", text, re.IGNORECASE):  # The pieces overlap.
        characters[match.start(1) : match.end(1)] = "\0" * len(match[1])
    return re.sub(r"\x00+", "***", "".join(characters))
