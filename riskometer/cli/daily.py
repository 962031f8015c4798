"""`run` and `schedule`."""

import logging
import sys
from datetime import date
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from riskometer.cli import options
from riskometer.cli.options import DEFAULT_CONFIG, OutputFormat, day_option
from riskometer.cli.output import progress, say, show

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

    from riskometer.daily.config_file import load_config
    from riskometer.daily.run import run_daily

    settings = load_config(config)
    with progress("Running") as advance:
        standings = run_daily(settings, as_of=as_of, offline=offline, cluster=cluster, progress=advance)
    rows = pd.DataFrame(standings)
    if output == OutputFormat.table:
        show(rows.drop(columns="message"), output)
        print(f"\nThe page is at {settings.site / 'index.html'}")
    else:
        show(rows, output)
    troubled = [standing for standing in standings if standing.state != "ok"]
    for standing in troubled:
        say(f"{standing.instrument} is {standing.state}. {standing.message}")
    raise Exit(1 if troubled else 0)


def schedule(
    config: options.Config = DEFAULT_CONFIG, offline: Offline = False, cluster: options.Cluster = None
) -> None:
    """Run now, and then on the configured schedule, until stopped."""
    from riskometer.daily.config_file import load_config
    from riskometer.daily.scheduler import serve

    settings = load_config(config)
    settings.alerts.url()  # A missing variable should stop the service now, not fail every run.
    command = [sys.executable, "-m", "riskometer", "run", "--config", str(Path(config).absolute())]
    command += ["--offline"] * offline + (["--cluster", cluster] if cluster else [])
    logging.getLogger("riskometer").handlers.clear()  # The scheduler's own log has times.
    serve(command, settings.schedule)
