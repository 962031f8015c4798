"""`init` and `demo`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from riskometer.api.progress import progress
from riskometer.cli.options import DEFAULT_CONFIG
from riskometer.cli.output import as_table
from riskometer.errors import InputError

_PACKAGE = Path(__file__).resolve().parent.parent


def init(
    folder: Annotated[
        Path, Argument(metavar="[DIR]", help="Where to write it.", show_default=False)
    ] = Path(),
) -> None:
    """Write a commented riskometer.toml for the S&P 500, Dow Jones, DAX and VIX."""
    # A wheel has the sample inside the package, and a checkout beside it.
    sample = next(
        path for base in (_PACKAGE, _PACKAGE.parent) if (path := base / "data" / DEFAULT_CONFIG).exists()
    )
    target = folder / DEFAULT_CONFIG
    if target.exists():
        raise InputError(
            f"{target} exists already, and was left as it is. Move it away, or name another folder."
        )
    folder.mkdir(parents=True, exist_ok=True)
    target.write_bytes(sample.read_bytes())
    print(f"Wrote {target}. Next: riskometer run" + ("" if folder == Path() else f" --config {target}"))


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="The folder for its files.")] = Path("riskometer-demo"),
) -> None:
    """Do the whole daily run on real prices from 1999 to 2018, with no network."""
    from riskometer.config.load import load_config
    from riskometer.daily.demo import LAST_CLOSE, latest_figures, lay_out_demo
    from riskometer.daily.run import run_daily

    config = load_config(lay_out_demo(out))
    with progress("Running") as advance:
        statuses = run_daily(config, as_of=LAST_CLOSE, offline=True, progress=advance)
    for entry in statuses:
        if entry.state != "ok":
            raise InputError(f"{entry.instrument}: {entry.message} Try the demo in an empty folder.")
    print(
        f"One-day 99% figures from historical data, as of {LAST_CLOSE}. Percentages are log losses."
        f"\n\n{as_table(latest_figures(config))}"
    )
    print(f"\nThe page is at {config.site / 'index.html'}")
