"""The command `train`, which makes weights for `pooled` from a folder of price files."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from riskometer.cli.output import say
from riskometer.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from riskometer.pooled.network import Weights
    from riskometer.pooled.training import TrainingSeries

_INDEX = "index.csv"
_SHARE_WEIGHT = 0.5  # shares are many and alike, and would crowd out the other kinds


def train(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A price file for each series.")],
    out: Annotated[Path, Argument(metavar="OUT.npz", help="The weights. Use them as --method OUT.npz.")],
    vintage: Annotated[
        list[int] | None,
        Option(
            metavar="YEAR",
            min=1900,
            max=2200,
            help="A year from which weights trained on earlier days apply. Repeatable. "
            "By default every fifth and the last.",
        ),
    ] = None,
    steps: Annotated[int, Option(metavar="N", min=1, max=20_000, help="Batches in each run.")] = 1500,
    seed: Annotated[int, Option(metavar="N", min=0, help="Seeds the training.")] = 0,
    vix: Annotated[
        Path | None, Option(metavar="FILE", help="The VIX's closes, to fit the correction for it.")
    ] = None,
    earnings: Annotated[
        Path | None,
        Option(metavar="FILE", help="A CSV file of report dates, headed name,date, to fit their correction."),
    ] = None,
    keep: Annotated[
        str | None,
        Option(
            metavar="METHOD",
            help="Keep the networks of pooled, or of a file of weights, and fit only the corrections.",
        ),
    ] = None,
) -> None:
    """Train the method pooled on your own series.

    Example: riskometer train prices desk.npz
    """
    from riskometer.pooled.network import SUFFIX, from_bytes, to_bytes

    try:
        from riskometer.pooled import fitting, training
    except ModuleNotFoundError as error:
        raise InputError(
            f"Training needs {error.name}. Install it: pip install 'riskometer[train]'."
        ) from None
    if out.suffix != SUFFIX or not out.parent.is_dir():
        raise InputError(f"{out} cannot hold the weights. Name a {SUFFIX} file in a folder that exists.")
    if keep and (vintage or not (vix or earnings)):
        raise InputError(
            "--keep fits the corrections of the vintages that it keeps. Give --vix or --earnings with it, "
            "and no --vintage."
        )
    weights = _kept_weights(keep) if keep else None
    training_set = _read_training_set(folder, vix, earnings)
    say(f"Training on {len(training_set):,} series.")
    if weights is None:
        years = sorted(set(vintage or training.usual_years(training_set)))
        weights = from_bytes(to_bytes(training.train(training_set, years, steps, seed, say)), str(out))
    years = list(weights.years)
    corrections = fitting.fit_corrections(training_set, weights, say)
    out.write_bytes(to_bytes(dict(zip(years, weights.networks, strict=True)), corrections))
    print(f"Wrote {out}, which serves from {years[0]} on. To compare:")
    print(f"riskometer backtest FILE --method {out} --method pooled --start {years[0]}-01-01")


def _kept_weights(name: str) -> "Weights":
    from riskometer.forecasting.methods import method_named

    method = method_named(name)
    if not method.reads_context:
        raise InputError(f"{name} has no networks to keep. Give --keep pooled, or a file of weights.")
    return method.weights


def _read_vix(path: Path) -> "pd.Series":
    """Return the closes in the file's column VIX, if it has one, and otherwise its usual closes."""
    from riskometer.market.files.options import ReadOptions
    from riskometer.studies.reading import read_total_return_prices

    try:
        return read_total_return_prices(path, ReadOptions(column="VIX"), "price")["close"]
    except InputError:
        return read_total_return_prices(path, ReadOptions(), "price")["close"]


def _read_earnings(path: Path) -> dict[str, tuple[date, ...]]:
    """Return the report dates of each name in the file, or raise InputError."""
    import pandas as pd

    from riskometer.market.earnings import earnings_dates

    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False, usecols=["name", "date"])
        return {name: earnings_dates(dates) for name, dates in table.groupby("name")["date"]}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except ValueError:
        raise InputError(f"{path} should list earnings dates. Head its columns name,date.") from None


def _read_training_set(folder: Path, vix: Path | None, earnings: Path | None) -> list["TrainingSeries"]:
    """Return the series in the folder, or raise InputError that names the first file that is unusable."""
    from riskometer.market.files.options import ReadOptions
    from riskometer.market.losses import require_daily, to_losses
    from riskometer.pooled.context import make_context
    from riskometer.pooled.training import TrainingSeries
    from riskometer.studies.reading import read_total_return_prices

    index = _read_vix(vix) if vix else None
    reports = _read_earnings(earnings) if earnings else {}
    files = _training_files(folder)
    if earnings and not any(name in reports for path in files for name in _names(path)):
        raise InputError(f"{earnings} names none of the series in {folder}. Name each as its file is named.")
    training_set = []
    for path, asset in files.items():
        dates = next((reports[name] for name in _names(path) if name in reports), None)
        try:
            bars = read_total_return_prices(path, ReadOptions(), "price")
            require_daily(bars.index)
            losses = to_losses(bars["close"])
            context = make_context(losses, bars, vix=index, earnings=dates)
            if context.dates is None:
                raise InputError("It has no dates, so no vintage could be kept from seeing its future.")
        except InputError as error:
            cause = str(error).removeprefix(f"{path}: ")
            raise InputError(f"{path}: {cause} Mend the file, or move it out of the folder.") from None
        weight = _SHARE_WEIGHT if asset == "share" else 1
        training_set.append(TrainingSeries(losses.to_numpy(), context, weight, symmetric=asset == "fx"))
    if not training_set:
        raise InputError(f"{folder} holds no series to train on. Put a file of daily prices there for each.")
    return training_set


def _names(path: Path) -> tuple[str, str]:
    """Return the names by which a list may call the file: with and without its ending."""
    return path.name, Path(path.name.removesuffix(".gz")).stem


def _training_files(folder: Path) -> dict[Path, str]:
    """Return the kind of asset in each file to train on, as the folder's index gives it, or else ""."""
    import pandas as pd

    files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    files = [path for path in files if path.suffix not in (".npz", ".md")]
    if folder / _INDEX not in files:
        return dict.fromkeys(files, "")
    try:
        index = pd.read_csv(folder / _INDEX, dtype=str, keep_default_na=False).set_index("name")
    except (ValueError, KeyError):
        raise InputError(
            f"{folder / _INDEX} should list the series, and has no column `name`. Add it, or rename it."
        ) from None
    by_name = {name: path for path in files for name in _names(path)}
    chosen = {
        name: row.get("asset", "") for name, row in index.iterrows() if row.get("use", "train") == "train"
    }
    missing = [name for name in chosen if name not in by_name]
    if missing:
        raise InputError(
            f"{folder / _INDEX} lists {missing[0]}, which has no file. Add it, or remove the row."
        )
    return {by_name[name]: asset for name, asset in chosen.items()}
