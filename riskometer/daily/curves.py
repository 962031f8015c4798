"""Add the tenors of each `[[curve]]` to a configuration, as the instruments that a run fetches and stores."""

from sqlite_utils import Database

from riskometer.config.curve import USUAL_TENORS, CurveConfig
from riskometer.config.model import Config
from riskometer.errors import InputError
from riskometer.market.files.reading import read_instruments
from riskometer.market.sources import PAR_FEEDS
from riskometer.store.prices import load_prices


def with_curves(config: Config, db: Database) -> Config:
    """Return the configuration with an instrument for each tenor that it does not list itself."""
    if not config.curve:
        return config
    listed = {entry.id.upper() for entry in config.entries}
    instruments = [
        curve.instrument(tenor, column, config.context)
        for curve in config.curve
        for tenor, column in _columns(config, curve, db).items()
        if f"{curve.currency}_{tenor}" not in listed
    ]
    return config.extended(list(instruments), config.book)


def _columns(config: Config, curve: CurveConfig, db: Database) -> dict[str, str | None]:
    """Return the curve's tenors, each with its column in the curve's first file, if that has one.

    Unless the curve names its tenors, they are those that its first source has.
    """
    sources = curve.parsed_sources(config.context)
    in_file: dict[str, str] = {}
    if file := next((source for source in sources if not source.live), None):
        try:
            table = read_instruments(file.target)
            names = [*table.values.dropna(axis=1, how="all"), *table.unread]
        except InputError:  # Each tenor meets the same fault when it is fetched, and reports it.
            names = []
        in_file = {tenor: name for name in names if (tenor := curve.tenor_in(name))}
    tenors = curve.tenors
    if not tenors and not sources[0].reads_a_table:
        tenors = list(PAR_FEEDS[f"{sources[0].scheme}:par"].tenors)
    elif not tenors and not sources[0].live:
        tenors = list(in_file)
    # A file that is broken today must not cost a book the tenors that are stored.
    tenors = (
        tenors or (_stored_tenors(db, curve.currency) if not sources[0].live else []) or list(USUAL_TENORS)
    )
    return {tenor: in_file.get(tenor) for tenor in tenors}


def _stored_tenors(db: Database, currency: str) -> list[str]:
    tenors = [f"{count}{unit}" for unit in "MY" for count in range(1, 100)]
    return [tenor for tenor in tenors if len(load_prices(db, f"{currency}_{tenor}"))]
