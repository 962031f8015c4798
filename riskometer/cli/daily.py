"""The commands that operate a desk: `run`, `schedule` and `test-alert`."""

import logging
import sys
from datetime import date
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from riskometer.api.progress import progress
from riskometer.cli import options
from riskometer.cli.options import DEFAULT_CONFIG, OutputFormat, day_option
from riskometer.cli.output import say, show
from riskometer.errors import InputError

Offline = Annotated[bool, Option("--offline", help="Use files and stored closes only.")]


def run(
    config: options.Config = DEFAULT_CONFIG,
    as_of: Annotated[
        date | None, day_option("Use the closes up to this date. Later ones stay stored.")
    ] = None,
    offline: Offline = False,
    cluster: options.Cluster = None,
    output: options.Format = OutputFormat.table,
) -> None:
    """Fetch closes, forecast every day that has no forecast yet, and publish the site.

    Exit status 1 means that the site was published, but some instrument is stale or failed.
    """
    import pandas as pd

    from riskometer.config.load import load_config
    from riskometer.daily.run import run_daily
    from riskometer.daily.signals import stoppable

    settings = load_config(config)
    try:
        with progress("Running") as advance, stoppable(advance) as advance_or_stop:
            statuses = run_daily(
                settings, as_of=as_of, offline=offline, cluster=cluster, progress=advance_or_stop
            )
    except (InputError, OSError):
        raise
    except Exception:  # Python would exit with 1, which says that the site was published.
        logging.getLogger("riskometer").exception("An unexpected error ended the run. Please report it.")
        raise Exit(2) from None
    rows = pd.DataFrame(statuses)
    if output == OutputFormat.table:
        show(rows.drop(columns="message"), output)
        print(f"\nThe page is at {settings.site / 'index.html'}")
    else:
        show(rows, output)
    troubled = [row for row in statuses if row.state != "ok"]
    for row in troubled:
        say(f"{row.instrument} is {row.state}. {row.message}")
    raise Exit(1 if troubled else 0)


def schedule(
    config: options.Config = DEFAULT_CONFIG, offline: Offline = False, cluster: options.Cluster = None
) -> None:
    """Run now, and then on the configured schedule, until stopped."""
    from riskometer.alerts.delivery import check_addresses, has_undelivered
    from riskometer.config.load import load_config
    from riskometer.daily.scheduler import serve
    from riskometer.store.database import open_database

    settings = load_config(config)
    check_addresses(settings)  # A missing variable should stop the service now, not fail every run.
    command = [sys.executable, "-m", "riskometer", "run", "--config", str(Path(config).absolute())]
    if offline:
        command.append("--offline")
    if cluster:
        command += ["--cluster", cluster]
    logging.getLogger("riskometer").handlers.clear()  # The scheduler's own log has times.

    def alerts_wait() -> bool:
        try:
            with open_database(settings.database) as db:
                return has_undelivered(db, settings)
        except InputError:  # The configuration has named another database since the start.
            return False

    serve(command, settings.schedule, alerts_wait)


def test_alert(
    config: options.Config = DEFAULT_CONFIG,
    to: Annotated[list[str] | None, Option(metavar="NAME", help="Only this address. Repeatable.")] = None,
) -> None:
    """Send a test alert to each address, and say whether it was taken.

    Exit status 1 means that some address did not take it.
    """
    from riskometer.alerts.delivery import send
    from riskometer.alerts.news import trial_payload
    from riskometer.config.load import load_config

    settings = load_config(config)
    recipients = {recipient.name: recipient for recipient in settings.alerts.recipients}
    if not recipients:
        raise InputError(f"{config} has no address for alerts. Add an [[alerts.to]] with a name and a url.")
    for name in to or ():
        if name not in recipients:
            raise InputError(f"No address is named {name!r}. Use one of: {', '.join(recipients)}.")
    failed = False
    for name in to or recipients:
        try:
            cause = send(settings, recipients[name], [trial_payload()])
        except InputError as error:
            cause = str(error)
        print(f"{name}: not delivered: {cause}" if cause else f"{name}: delivered")
        failed |= bool(cause)
    raise Exit(1 if failed else 0)
