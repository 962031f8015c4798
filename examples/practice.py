"""Write the files that the guide works on into a new folder: python examples/practice.py FOLDER

The prices are real, and come with the arch package. The yield curve and the fund's positions are made up.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500, vix

BARS = ["Open", "High", "Low", "Close"]
LAST_YIELDS = {"USD_3M": 2.4, "USD_2Y": 2.5, "USD_5Y": 2.55, "USD_10Y": 2.7}  # in percent


def made_up_curve(days: pd.Index) -> pd.DataFrame:
    """Return par yields in percent for these days: random walks that mostly move together."""
    random = np.random.default_rng(1)
    common = 0.03 * random.standard_t(6, (len(days), 1)) * [0.3, 0.8, 1.0, 1.0]
    walks = (common + random.normal(0, 0.008, (len(days), len(LAST_YIELDS)))).cumsum(axis=0)
    return (pd.DataFrame(walks - walks[-1], days, list(LAST_YIELDS)) + pd.Series(LAST_YIELDS)).round(2)


def write_files(folder: Path) -> None:
    """Write two indices' bars, the VIX, one table with all that the fund needs, and the broker's file."""
    spx, comp = sp500.load()[BARS].round(2), nasdaq.load()[BARS].round(2)
    implied = vix.load()["vix"].dropna()[:"2018"]
    market = pd.DataFrame({"SPX": spx["Close"], "COMP": comp["Close"], "VIX": implied}).dropna()
    folder.mkdir(parents=True)
    spx.to_csv(folder / "sp500.csv")
    comp.to_csv(folder / "nasdaq.csv")
    implied.rename("Close").to_csv(folder / "vix.csv")
    market.join(made_up_curve(market.index)).to_csv(folder / "market.csv")
    shutil.copy(Path(__file__).with_name("broker.csv"), folder)


if __name__ == "__main__":
    if len(sys.argv) != 2 or Path(sys.argv[1]).exists():
        sys.exit("Name a folder that does not exist yet, as in: python examples/practice.py practice")
    write_files(Path(sys.argv[1]))
