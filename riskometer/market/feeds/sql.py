"""One query of a user's database through SQLAlchemy. It only reads, and is bounded in time and size."""

import math
import time
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from riskometer.market.feeds.download import within
from riskometer.market.feeds.reply import FeedError, FeedRequest, timeout_error

_MOST_ROWS = 500_000  # about as much as the largest reply that a feed may send
_STEPS_BETWEEN_CHECKS = 10_000  # of SQLite's virtual machine; a few milliseconds at most
_LONGEST_CAUSE = 200  # characters of a database's own message

Result = tuple[list[str], list[tuple[Any, ...]]]  # the names of the columns, and the rows


def run_query(url: str, query: str, symbol: str, request: FeedRequest, folder: Path) -> Result:
    """Return the result of the query with `:symbol` and `:start` bound, or raise FeedError.

    The path of a SQLite file is taken from `folder`.
    """
    statement = sa.text(query)
    values = {"symbol": symbol, "start": request.since}
    statement = statement.bindparams(**{name: values[name] for name in statement.compile().params})
    timeout = request.settings.timeout
    return within(timeout, lambda: _result(url, statement, timeout, folder))


def _result(url: str, statement: sa.TextClause, timeout: float, folder: Path) -> Result | FeedError:
    """Return the result or the error. Raising it here would chain the original, which may quote a key."""
    deadline = time.monotonic() + timeout
    try:
        connection = _engine(url, timeout, folder).connect()
    except Exception as error:
        return _connection_error(error)
    try:
        with connection:  # It ends in a rollback.
            _restrain(connection, timeout)
            with connection.execute(statement, execution_options={"stream_results": True}) as result:
                names, rows = list(result.keys()), result.fetchmany(_MOST_ROWS + 1)
    except Exception as error:
        if time.monotonic() > deadline:
            return timeout_error(timeout)
        cause = str(getattr(error, "orig", type(error).__name__)).partition("\n")[0][:_LONGEST_CAUSE]
        was_cut_off = getattr(error, "connection_invalidated", False)
        return FeedError(f"the query failed: {cause}", transient=was_cut_off, affects="perhaps service")
    if len(rows) > _MOST_ROWS:
        return FeedError(f"the query gives over {_MOST_ROWS:,} rows, so limit it with :symbol and :start")
    return names, [tuple(row) for row in rows]


def _engine(text: str, timeout: float, folder: Path) -> sa.Engine:
    """Return an engine that keeps no connection open between queries."""
    url = sa.make_url(text)
    if url.get_backend_name() == "sqlite" and url.database and "uri" not in url.query:
        # Opened in the ordinary way, a missing file would be created.
        path = (folder / url.database).absolute()
        url = url.set(database=path.as_uri(), query={"mode": "ro", "uri": "true"})
    elif url.get_driver_name().startswith("psycopg"):
        url = url.set(query={"connect_timeout": str(math.ceil(timeout)), **url.query})
    return sa.create_engine(url, poolclass=sa.NullPool)


def _restrain(connection: sa.Connection, timeout: float) -> None:
    """Have the database itself refuse writes and end a slow query, where it is known how to ask for that."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET TRANSACTION READ ONLY")
        connection.exec_driver_sql(f"SET LOCAL statement_timeout = {math.ceil(1000 * timeout)}")
    elif connection.dialect.name == "sqlite":
        connection.exec_driver_sql("PRAGMA query_only = ON")
        deadline = time.monotonic() + timeout
        driver: Any = connection.connection.driver_connection
        driver.set_progress_handler(lambda: time.monotonic() > deadline, _STEPS_BETWEEN_CHECKS)


def _connection_error(error: Exception) -> FeedError:
    """Return the cause in words of our own. A driver's may quote a password that it took for the host."""
    text = str(error).lower()
    if isinstance(error, ImportError):
        cause = f"the driver {error.name} is missing, so install it"
    elif isinstance(error, sa.exc.ArgumentError | ValueError):
        cause = (
            "`database` is no SQLAlchemy URL, so check its start, such as postgresql+psycopg, and its port"
        )
    elif any(word in text for word in ("authentication", "no password", "access denied", "login failed")):
        cause = "the database refused the login, so check the user and the password"
    elif "does not exist" in text or "unable to open" in text:
        cause = "there is no such database or user, so check `database`"
    else:
        return FeedError("the database cannot be reached", transient=True, affects="service")
    return FeedError(cause, affects="service")
