"""Private: the command line. Commands import what they need as they run, so that `--help` is quick."""

import atexit
import gc
import io
import logging
import os
import sys
from typing import Annotated

import typer

from riskometer.cli.backtest import backtest
from riskometer.cli.book import book
from riskometer.cli.daily import run, schedule, test_alert
from riskometer.cli.forecast import forecast, prices
from riskometer.cli.options import with_groups
from riskometer.cli.output import say
from riskometer.cli.positions import positions
from riskometer.cli.start import demo, init
from riskometer.cli.stored import export, prune, status
from riskometer.cli.tail import tail
from riskometer.cli.train import train
from riskometer.errors import InputError

# The commands, in the order of --help.
_DESK_COMMANDS = (demo, init, run, schedule, status, test_alert, export, prune)
_STUDY_COMMANDS = (prices, forecast, backtest, positions, book, tail, train)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _command in (*_DESK_COMMANDS, *_STUDY_COMMANDS):
    app.command()(with_groups(_command))


def _print_version(asked: bool) -> None:
    if asked:
        from riskometer.version import VERSION

        print(f"riskometer {VERSION}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Value at risk and expected shortfall by GARCH and extreme value theory. Start with: riskometer demo"""


class _StderrHandler(logging.Handler):
    """Prints the library's notes and warnings."""

    def emit(self, record: logging.LogRecord) -> None:
        say(self.format(record))


def main() -> None:
    """Run the command in `sys.argv`. Bad input ends in one message and the exit status 2."""
    # Imports and database rows make many objects and no garbage, and the collector would keep walking them.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A name that the code page lacks must not end a run.
            stream.reconfigure(errors="backslashreplace")
    handler = _StderrHandler()
    log = logging.getLogger("riskometer")
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        app(prog_name="riskometer")
    except InputError as error:
        say(f"Error: {error}")
        sys.exit(2)
    except OSError as error:
        where = f"{os.fsdecode(error.filename)}: " if error.filename else ""
        say(f"Error: {where}{error.strerror or error}. Check the path, its permissions and the free space.")
        sys.exit(2)
    finally:
        log.removeHandler(handler)
