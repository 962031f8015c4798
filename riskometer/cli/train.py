"""The command `train`, which makes weights for `pooled` from a folder of price files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from riskometer.cli.output import say
from riskometer.errors import InputError

if TYPE_CHECKING:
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
) -> None:
    """Train the method pooled on your own series.

    Example: riskometer train prices desk.npz
    """
    from riskometer.pooled.network import SUFFIX, to_bytes

    try:
        from riskometer.pooled import training
    except ModuleNotFoundError as error:
        raise InputError(
            f"Training needs {error.name}. Install it: pip install 'riskometer[train]'."
        ) from None
    if out.suffix != SUFFIX or not out.parent.is_dir():
        raise InputError(f"{out} cannot hold the weights. Name a {SUFFIX} file in a folder that exists.")
    training_set = _read_training_set(folder)
    say(f"Training on {len(training_set):,} series.")
    years = sorted(set(vintage or training.usual_years(training_set)))
    out.write_bytes(to_bytes(training.train(training_set, years, steps, seed, say)))
    print(f"Wrote {out}, which serves from {years[0]} on. To compare:")
    print(f"riskometer backtest FILE --method {out} --method pooled --start {years[0]}-01-01")


def _read_training_set(folder: Path) -> list["TrainingSeries"]:
    """Return the series in the folder, or raise InputError that names the first file that is unusable."""
    from riskometer.market.files.options import ReadOptions
    from riskometer.market.losses import require_daily, to_losses
    from riskometer.pooled.context import make_context
    from riskometer.pooled.training import TrainingSeries
    from riskometer.studies.reading import read_total_return_prices

    training_set = []
    for path, asset in _training_files(folder).items():
        try:
            bars = read_total_return_prices(path, ReadOptions(), "price")
            require_daily(bars.index)
            losses = to_losses(bars["close"])
            context = make_context(losses, bars)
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
    by_name = {name: path for path in files for name in (path.name, Path(path.name.removesuffix(".gz")).stem)}
    chosen = {
        name: row.get("asset", "") for name, row in index.iterrows() if row.get("use", "train") == "train"
    }
    missing = [name for name in chosen if name not in by_name]
    if missing:
        raise InputError(
            f"{folder / _INDEX} lists {missing[0]}, which has no file. Add it, or remove the row."
        )
    return {by_name[name]: asset for name, asset in chosen.items()}
