"""`status`, `export` and `prune`, which work on the database alone."""

from datetime import UTC, datetime
from typing import Annotated

from typer import Exit, Option

from riskometer.cli import options
from riskometer.cli.options import DEFAULT_CONFIG, OutputFormat
from riskometer.cli.output import as_table, say, show
from riskometer.errors import InputError


def status(config: options.Config = DEFAULT_CONFIG, output: options.Format = OutputFormat.table) -> None:
    """Show how fresh each instrument is, and the recent runs.

    Exit status 1 means that something is stale or failed, that an alert is undelivered, or that the job has
    stopped running.
    """
    import pandas as pd

    from riskometer.config.load import load_config
    from riskometer.daily.book_files import with_positions
    from riskometer.daily.health import check_health
    from riskometer.store.database import open_database

    configured = load_config(config)
    with open_database(configured.database) as db:
        health = check_health(db, with_positions(configured, db), datetime.now(UTC))
    show(pd.DataFrame(health.statuses)[["instrument", "state", "as_of", "traffic_light", "message"]], output)
    if output == OutputFormat.table and health.runs:
        print("\n" + as_table(pd.DataFrame(health.runs).rename(columns={"id": "run"})))
    for message in (*health.notices, *health.problems):
        say(message)
    raise Exit(0 if health.is_well else 1)


def export(
    config: options.Config = DEFAULT_CONFIG,
    instrument: Annotated[
        list[str] | None, Option(metavar="ID", help="Only this instrument or book. Repeatable.")
    ] = None,
    history: Annotated[
        bool, Option("--history", help="Everything on record: old revisions, methods and instruments too.")
    ] = False,
    output: options.Format = OutputFormat.csv,
) -> None:
    """Print the stored forecasts in force.

    Example: riskometer export --instrument spx > spx.csv
    """
    from riskometer.config.load import load_config
    from riskometer.daily.book_files import with_positions
    from riskometer.store.database import open_database
    from riskometer.store.reading import export_forecasts, export_history, stored_instruments

    configured = load_config(config)
    methods = [method.name for method in configured.model.settings.methods]
    with open_database(configured.database) as db:
        names = [entry.id for entry in with_positions(configured, db).entries]
        if history:
            names = list(dict.fromkeys([*names, *stored_instruments(db)]))
        for name in instrument or ():
            if name not in names:
                raise InputError(
                    f"There is no instrument or book {name!r}. `riskometer status` lists the ids."
                )
        chosen = dict.fromkeys(instrument or names)
        show(
            (export_history(db, name) if history else export_forecasts(db, name, methods) for name in chosen),
            output,
        )
    if output == OutputFormat.table:
        say(
            "Figures of prices and returns are log losses in percent, so a fall by half is 69.3. "
            "A book's are in its currency, and any other series' in its own unit."
        )


def prune(
    config: options.Config = DEFAULT_CONFIG,
    keep_days: Annotated[
        int, Option(metavar="N", min=0, max=100_000, help="Keep the editions within N days of the latest.")
    ] = 365,
    yes: Annotated[bool, Option("--yes", help="Remove them. Without this, nothing is changed.")] = False,
) -> None:
    """Say which superseded backfill and old editions can go, and with --yes remove them for good.

    Forecasts in force, forecasts made on the day and closes always stay.

    Example: riskometer prune --keep-days 90 --yes
    """
    from contextlib import nullcontext

    from riskometer.config.load import load_config
    from riskometer.daily.lock import alone
    from riskometer.store.database import open_database
    from riskometer.store.prune import find_spare, remove_spare
    from riskometer.words import plural

    path = load_config(config).database
    writing = yes and path.exists()  # A database that is missing is reported, not made.
    with alone(path) if writing else nullcontext(), open_database(path, create=writing) as db:
        spare, before = find_spare(db, keep_days), path.stat().st_size
        verb = "Removing" if yes else "Would remove"
        if spare.fits:
            fits = plural(spare.fits, "superseded backfilled forecast")
            print(f"{verb} {fits}, from {spare.instruments:,} of the instruments and books.", flush=True)
        if spare.editions:
            closes = f"for the closes of {spare.first} to {spare.last}"
            print(f"{verb} {plural(spare.editions, 'edition')}, {closes}.", flush=True)
        if not (spare.fits or spare.editions):
            print("There is nothing to remove.")
        elif not yes:
            print("Nothing was changed. To remove these for good, add --yes.")
        if not yes:
            return
        remove_spare(db, keep_days)
    print(f"The database went from {before / 1e6:,.1f} MB to {path.stat().st_size / 1e6:,.1f} MB.")
    if spare.editions:
        print("The next run takes those editions off the site.")
