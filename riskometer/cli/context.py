"""Read the files that --market, --vix, --implied and --earnings name."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from riskometer.cli.options import ContextOptions, ReadingOptions
from riskometer.cli.output import say
from riskometer.errors import InputError
from riskometer.market.files.earnings import read_earnings
from riskometer.market.files.options import ReadOptions
from riskometer.studies.context import ContextInputs
from riskometer.studies.reading import read_total_return_prices
from riskometer.studies.series import checked_inputs


def read_context(
    given: ContextOptions, reading: ReadingOptions, files: Sequence[Path]
) -> list[ContextInputs]:
    """Return the inputs for each of the files of prices."""
    if given.implied and len(files) > 1:
        raise InputError("--implied is one series' own index. Run the command once for each file.")
    closes = {
        name: _read_closes(name, path, reading)
        for name, path in given._asdict().items()
        if path and name != "earnings"
    }
    shared = checked_inputs(**closes)
    if given.earnings is None:
        return [shared] * len(files)
    each = []
    for file in files:
        firm = Path(file.name.removesuffix(".gz")).stem
        try:
            dates, notes = read_earnings(given.earnings, firm, reading.date_order)
        except InputError as error:
            raise InputError(f"--earnings {error}") from None
        say(" ".join([f"{given.earnings}: earnings dates of {firm} from {dates[0]} to {dates[-1]}.", *notes]))
        each.append(replace(shared, earnings=dates))
    if len(files) > 1 and len({inputs.earnings for inputs in each}) == 1:
        raise InputError(
            f"--earnings {given.earnings} has one firm's dates, and there are {len(files)} files. Add a "
            "column 'symbol' with each file's name, or run the command once for each."
        )
    return each


def _read_closes(name: str, path: Path, reading: ReadingOptions) -> pd.Series:
    """Return the closes in FILE or FILE:COLUMN. The options of the main file settle only what is unclear."""
    file, _, column = str(path).rpartition(":")
    if path.exists() or not Path(file).is_file():
        file, column = str(path), ""
    inferred = ReadOptions(column or None)
    settled = ReadOptions(column or None, reading.date_order, reading.decimal, reading.encoding)
    try:
        return read_total_return_prices(file, inferred, "price")["close"]
    except InputError as error:
        for options in (settled, replace(settled, column=column or name)):
            with suppress(InputError):
                return read_total_return_prices(file, options, "price")["close"]
        raise InputError(f"--{name} {str(error).replace('--column', f'--{name} FILE:COLUMN')}") from None
