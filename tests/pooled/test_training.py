"""A tiny training on simulated series, as a user would run it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from riskometer.errors import InputError
from riskometer.forecasting.settings import make_settings
from riskometer.market.losses import to_losses
from riskometer.pooled.context import make_context
from riskometer.pooled.fitting import fit_corrections
from riskometer.pooled.means import scales
from riskometer.pooled.network import from_bytes, read_weights, shipped_weights, to_bytes
from riskometer.pooled.training import TrainingSeries, train
from tests.desk import cli
from tests.pooled.markets import forecasts, simulated, world

STEPS = 120
SERIES = {f"s{seed}": simulated(2200, seed)[0] for seed in range(1, 5)}


def trained(series, seed=0):
    losses = {name: to_losses(bars["close"]) for name, bars in series.items()}
    training_set = [TrainingSeries(x.to_numpy(), make_context(x, series[name])) for name, x in losses.items()]
    return from_bytes(to_bytes(train(training_set, [2023], STEPS, seed, print)), "weights")


@pytest.fixture(scope="module")
def weights(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prices")
    for name, bars in SERIES.items():
        bars.to_csv(folder / f"{name}.csv.gz")
    (folder / "held.csv").write_text("This one is not for training, so it is never read.")
    (folder / "index.csv").write_text(
        "name,use\nheld,score\n" + "".join(f"{name},train\n" for name in SERIES)
    )
    outcome = cli("train", folder, folder / "My desk.npz", "--vintage", 2023, "--steps", STEPS)
    assert outcome.status == 0, outcome.err
    return str(folder / "My desk.npz")


def test_the_weights_serve_as_a_method_and_beat_their_starting_point(weights):
    bars, sigma = simulated(360, seed=9)
    result = forecasts(bars, 300, weights)
    assert result.method.name == "pooled-my-desk"
    assert set(result.parameters["vintage"]) == {2023}
    start, _ = scales(to_losses(bars["close"]).to_numpy())
    error, before = (np.log(each[-300:-1] / sigma[-299:]) for each in (result.var[:, 0, 1] / 2.326, start))
    assert abs(error.mean()) < 0.2
    assert error.std() < 0.85 * before.std()


def test_a_vintage_follows_the_seed_and_has_seen_nothing_of_its_future(weights):
    usual = read_weights(weights)
    other_future = {name: bars.copy() for name, bars in SERIES.items()}
    for bars in other_future.values():
        bars.loc["2023":] = 2 * bars["2023":].to_numpy()[::-1]
    # Equal weights also show that a second training repeats the first, and that the command adds nothing.
    assert trained(other_future).identity == usual.identity
    assert trained(SERIES, seed=1).identity != usual.identity


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "holds no series"),
        ({"a.csv": "close\n1\n2\n3\n"}, "a.csv: It has no dates"),
        ({"a.csv": SERIES["s1"].to_csv()}, "hold 2,199 days"),
        ({"index.csv": "name\ngone\n"}, "lists gone, which has no file"),
        ({"index.csv": "date,close\n"}, "no column `name`"),
    ],
)
def test_a_folder_that_cannot_be_learnt_from_is_refused(tmp_path, files, message):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    outcome = cli("train", tmp_path, tmp_path / "out.npz")
    assert outcome.status == 2 and message in outcome.err
    assert not (tmp_path / "out.npz").exists()


def test_a_file_that_is_not_weights_is_refused(tmp_path):
    np.savez(tmp_path / "pickled.npz", format=np.array([{}], object))
    np.savez(tmp_path / "other.npz", format=1, years=[2000])
    (tmp_path / "text.npz").write_text("date,close")
    for name in ("pickled", "other", "text"):
        with pytest.raises(InputError, match="holds no weights"):
            make_settings(str(tmp_path / f"{name}.npz"))
    with pytest.raises(InputError, match="cannot be read"):
        make_settings(str(tmp_path / "absent.npz"))


def test_the_command_fits_corrections_beside_networks_that_it_keeps(tmp_path):
    folder = tmp_path / "prices"
    folder.mkdir()
    losses, given = world(3000)
    names = [f"s{number}" for number in range(6)]
    for name in names:
        np.exp(-losses.cumsum() / 100).rename("close").to_csv(folder / f"{name}.csv")
    given["vix"].rename("close").to_csv(tmp_path / "vix.csv")
    reports = pd.MultiIndex.from_product([names, given["earnings"]], names=["name", "date"])
    reports.to_frame().to_csv(tmp_path / "reports.csv", index=False)
    context = ["--vix", tmp_path / "vix.csv", "--earnings", tmp_path / "reports.csv"]
    outcome = cli("train", folder, tmp_path / "out.npz", "--keep", "pooled", *context)
    assert outcome.status == 0, outcome.err
    weights = read_weights(str(tmp_path / "out.npz"))
    assert weights.identity == shipped_weights().identity
    assert np.isnan(weights.corrections[weights.years.index(2012)]).all()  # The days start later.
    # This index knows tomorrow's σ, and the reactions are several times a usual day.
    by_index, _, _, log_reaction, _ = weights.corrections[-1]
    assert by_index > 0.5 and log_reaction > 0.3

    for options, message in [
        (["--keep", "pooled"], "Give --vix or --earnings"),
        (["--keep", "blend", *context], "no networks to keep"),
        (["--earnings", tmp_path / "vix.csv"], "Head its columns name,date"),
    ]:
        outcome = cli("train", folder, tmp_path / "refused.npz", *options)
        assert outcome.status == 2 and message in outcome.err


def test_corrections_have_seen_nothing_of_their_future():
    losses, given = world(2500)
    shipped = shipped_weights()
    weights = replace(shipped, years=(2021, 2024), networks=shipped.networks[-2:])

    def fitted(x):
        series = TrainingSeries(x.to_numpy(), make_context(x, vix=given["vix"]))
        return fit_corrections([series] * 4, weights, print)[:, :3]

    usual, other_future = fitted(losses), fitted(losses.where(losses.index < "2021", -3 * losses))
    assert (usual[0] == other_future[0]).all() and (usual[1] != other_future[1]).all()
