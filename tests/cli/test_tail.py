import csv
import io
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from pytest import approx

from riskometer.extremes import fit_gev, fit_gpd
from riskometer.extremes.dependence import jackknife
from tests.desk import cli, simulated_closes, write_closes
from tests.extremes.textbook import r_data

PAGE = Path(__file__).parents[2] / "docs" / "reference" / "tail-study.md"
CLOSES = simulated_closes(1500)
LOSSES = -100 * np.log(CLOSES).diff().dropna()


@pytest.fixture
def file(tmp_path):
    return write_closes(tmp_path / "a.csv", CLOSES)


@pytest.fixture
def undated(tmp_path):
    def write(values):
        pd.Series(values, name="loss").to_csv(tmp_path / "losses.csv", index=False)
        return tmp_path / "losses.csv", "--kind", "loss"

    return write


def study(*arguments):
    levels = () if "--level" in arguments else ("--level", 0.99)
    outcome = cli("tail", *arguments, *levels, "--format", "json")
    assert outcome.status == 0, outcome.err
    return outcome.records()


def notes(findings):
    return " ".join(entry["note"] for entry in findings["notes"])


def test_the_figures_are_the_librarys(file):
    findings = study(file, "--threshold", 1.2, "--block", "quarter", "--loss", 6, "--position", 1e6)
    gpd, gev = fit_gpd(LOSSES, 1.2), fit_gev(LOSSES["2018-10":].resample("QE").max())
    (risk,), (given,), decade = findings["risk"], findings["given_losses"], findings["return_levels"][2]
    assert (risk["var"], risk["es_low"], risk["es_high"]) == approx((gpd.var(0.99), *gpd.es_interval(0.99)))
    assert (decade["years"], decade["observations"]) == approx((10, 2609), abs=2)
    assert (decade["gpd"], decade["gev"]) == approx((gpd.return_level(2609), gev.return_level(40)), rel=1e-3)
    assert (given["gpd_probability"], given["gev_years"]) == approx(
        (gpd.probability(6), gev.return_period(6) / 4)
    )
    assert findings["comparison_money"][0]["gpd"] == approx(1e6 * (1 - np.exp(-risk["var"] / 100)))


def test_dated_losses_lead_with_the_interval_that_allows_for_clusters(file):
    flags = (file, "--threshold", 1.2, "--level", 0.99)
    findings, blocks = study(*flags), jackknife(fit_gpd(LOSSES, 1.2))
    (risk,), decade = findings["risk"], findings["return_levels"][2]
    assert list(risk)[2:7] == ["var", "var_dependent_low", "var_dependent_high", "var_low", "var_high"]
    assert (risk["var_dependent_low"], risk["var_dependent_high"]) == approx(blocks.var_interval(0.99))
    assert (risk["es_dependent_low"], risk["es_dependent_high"]) == approx(blocks.es_interval(0.99))
    assert decade["gpd_dependent_high"] == approx(blocks.return_level_interval(decade["observations"]).high)
    spans = (
        f"{risk[f'{name}_low']:#.4g} to {risk[f'{name}_high']:#.4g}" for name in ("var_dependent", "var")
    )
    assert re.search(" +".join(spans), cli("tail", *flags).out)


def test_independent_data_keep_the_profile_intervals(file, undated):
    for flags in (undated(LOSSES), (file, "--residuals")):
        (risk,) = study(*flags)["risk"]
        assert risk["var_dependent_low"] is None and risk["var_low"] < risk["var"]
        printed = cli("tail", *flags, "--level", 0.99).out
        assert "Profile interval" in printed and "ith clusters" not in printed and "log loss" not in printed


def test_excesses_from_one_storm_say_that_their_intervals_may_be_too_narrow(tmp_path):
    losses = LOSSES + 30 * (np.arange(len(LOSSES)) // 50 == 7)
    findings = study(write_closes(tmp_path / "a.csv", losses), "--kind", "loss", "--threshold", 20)
    assert findings["risk"][0]["var_dependent_low"] is None and "may be too narrow" in notes(findings)


@pytest.mark.parametrize(("side", "sign"), [("long", -1), ("short", 1)])
def test_a_log_loss_is_named_and_given_as_a_share_of_the_position(file, side, sign):
    flags = (file, "--side", side, "--level", 0.9999, "--loss", 64.37)
    var, printed = study(*flags)["risk"][0]["var"], cli("tail", *flags).out
    assert re.search(rf"99.99% +{var:#.4g} +{sign * 100 * np.expm1(sign * var / 100):.1f}%", printed)
    assert "as log losses in percent" in printed
    assert f"64.37 ({'47.5' if side == 'long' else '90.4'}%)" in printed


def test_a_split_that_the_file_shows_is_no_loss(tmp_path):
    quoted = CLOSES * np.where(np.arange(len(CLOSES)) < 700, 4, 1)
    pd.DataFrame({"Close": quoted, "Adj Close": CLOSES}).rename_axis("Date").to_csv(tmp_path / "a.csv")
    assert study(tmp_path / "a.csv")["data"]["largest"] == approx(LOSSES.max())
    assert study(tmp_path / "a.csv", "--column", "Close")["data"]["largest"] > 130


def test_the_short_side_is_the_other_tail(file):
    findings = study(file, "--side", "short", "--threshold", "count:100", "--position", 100)
    var = fit_gpd(-LOSSES, "count:100").var(0.99)
    assert (findings["risk"][0]["var"], findings["comparison_money"][0]["gpd"]) == approx(
        (var, 100 * np.expm1(var / 100))
    )


def test_csv_holds_every_figure_of_the_json(file):
    rows = list(csv.reader(io.StringIO(cli("tail", file, "--level", 0.99, "--format", "csv").out)))
    cells, findings = {tuple(row[:3]): row[3] for row in rows[1:]}, study(file)
    assert rows[0] == ["section", "row", "field", "value"]
    assert float(cells["data", "1", "mean"]) == findings["data"]["mean"]
    assert float(cells["both_tails", "8", "var"]) == findings["both_tails"][7]["var"]
    assert len(cells) == sum(
        len(part) if isinstance(part, dict) else sum(map(len, part)) for part in findings.values()
    )


def test_dates_select_the_losses_and_the_test_period(file):
    findings = study(file, "--start", "2020-01-01", "--end", "2023-12-31", "--split", "2023-01-01")
    assert findings["data"]["observations"] == len(LOSSES["2020":"2023"])
    assert {(row["first"], row["last"], row["observations"]) for row in findings["both_tails"]} == {
        ("2020-01-01", "2022-12-30", len(LOSSES["2020":"2022"])),
        ("2023-01-02", "2023-12-29", len(LOSSES["2023"])),
    }


def test_residuals_are_those_of_arch(file):
    model = arch_model(np.append(0, LOSSES), mean="ARX", lags=1)
    model.constant = False
    residuals = model.fit(disp="off", backcast=np.mean(LOSSES**2)).std_resid[1:]
    findings = study(file, "--residuals", "--threshold", "count:100")
    assert findings["data"]["unit"] == "sd"
    assert findings["risk"][0]["var"] == approx(fit_gpd(residuals, "count:100").var(0.99), rel=2e-3)


def test_declustered_return_levels_and_periods_are_inverse(file):
    first = study(file, "--decluster", 5)
    assert first["gpd"]["excesses"] < first["gpd"]["exceedances"] and "leave out --decluster" in notes(first)
    again = study(file, "--decluster", 5, "--loss", first["return_levels"][2]["gpd"])
    assert again["given_losses"][0]["gpd_years"] == approx(10)


def test_claims_may_share_a_date(shared):
    findings = study(shared / "series" / "danish_fire.csv", "--kind", "loss", "--threshold", 10)
    assert (findings["data"]["observations"], findings["gpd"]["exceedances"], findings["gev"]["blocks"]) == (
        2167,
        109,
        44,
    )
    assert (findings["risk"][0]["es"], findings["shapes"][0]["shape"]) == approx((58.240, 0.631218), rel=1e-5)
    assert not findings["both_tails"] and not findings["notes"]
    assert "add --kind loss" in cli("tail", shared / "series" / "danish_fire.csv").err


def test_a_hole_in_the_data_does_not_stretch_the_year(tmp_path):
    findings = study(write_closes(tmp_path / "a.csv", CLOSES.drop(CLOSES["2020":"2021"].index)))
    assert findings["data"]["per_year"] == approx(365.25 * 5 / 7, abs=1)
    assert "2020-01 (0 losses)" in notes(findings)


def test_undated_periods_are_in_blocks(undated):
    findings = study(*undated(r_data("texmex", "rain", "dat")), "--threshold", 30, "--block", 365)
    century = findings["return_levels"][-1]
    assert (century["years"], century["blocks"], round(century["gpd"], 2)) == (None, 100, 106.33)
    assert "17521 to 17531 (11 losses)" in notes(findings)


def test_the_unit_changes_nothing(undated):
    metres, millimetres = (
        study(*undated(r_data("texmex", "portpirie", "SeaLevel") * unit), "--block", 1) for unit in (1, 1000)
    )
    assert millimetres["return_levels"][-1]["gev"] == approx(4688.40, abs=0.01)
    for name in ("var", "es_high", "var_delta_low"):
        assert millimetres["risk"][0][name] == approx(1000 * metres["risk"][0][name], rel=1e-5)
    assert millimetres["gpd"]["anderson_darling_p"] == metres["gpd"]["anderson_darling_p"]


def test_a_tail_without_a_mean_says_so(undated):
    flags = undated(np.random.default_rng(0).pareto(0.6, 600))
    (risk,) = study(*flags)["risk"]
    assert risk["es"] is None and risk["var"] > 0 and "ES is not finite" in risk["note"]
    assert "not finite" in cli("tail", *flags, "--level", 0.99).out


def test_an_open_interval_says_so(undated):
    flags = (*undated(np.random.default_rng(0).pareto(2, 200)), "--threshold", "count:20", "--level", 0.99)
    findings = study(*flags)
    assert (
        findings["risk"][0]["es_high"] is None
        and f"reaches {findings['gpd']['shape_high']:.3g}" in findings["risk"][0]["note"]
    )
    assert ", no upper end" in cli("tail", *flags).out


def test_five_excesses_give_figures_and_reasons(undated):
    findings = study(*undated([1, 2, 3, 4, 5]), "--threshold", 0, "--loss", 9)
    assert (findings["gpd"]["shape"], findings["gpd"]["shape_se"], findings["gev"]) == (-1, None, None)
    assert "ends at 5" in findings["given_losses"][0]["note"]
    assert all(part in notes(findings) for part in ("only 5 excesses", "No block maxima", "understated"))


def test_the_record_counts_even_in_an_incomplete_block(undated):
    findings = study(*undated([*np.random.default_rng(0).pareto(4, 400), 50]), "--block", 20)
    assert findings["gev"]["record"] == 50 and "50, lies in an incomplete block" in notes(findings)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--threshold 99", f"the largest of the 1,499 is {LOSSES.max():g}"),
        ("--threshold count:3", "leaves 3 of the 1,499"),
        ("--threshold high", "not understood"),
        ("--block year", "5 complete and 2 incomplete, and a GEV fit needs 10"),
        ("--block week", "year, quarter, month or a number"),
        ("--block 0", "whole number"),
        ("--decluster 0", "whole number"),
        ("--level 0.01", "give 0.99"),
        ("--level 99", "between 0 and 1"),
        ("--loss nan", "finite"),
        ("--position -5", "--side short"),
        ("--position 5 --residuals", "no value in money"),
        ("--kind loss --residuals", "never change sign"),
        ("--start 2024-05-01 --residuals", "GARCH filter needs 100"),
        ("--start 2030-01-01", "Check --start and --end"),
        ("--split 2030-01-01", "1,499 losses to fit and 0 to test"),
        ("--split 2018-10-15", "later --split"),
        ("--html missing/report.html", "does not exist"),
    ],
)
def test_bad_options_are_named(file, flags, message):
    outcome = cli("tail", file, *flags.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.parametrize("flags", [("--block", "year"), ("--end", "2000-01-01")])
def test_options_that_need_dates(undated, flags):
    outcome = cli("tail", *undated(LOSSES), *flags)
    assert outcome.status == 2 and "dates" in outcome.err


def test_the_guide_runs_and_quotes_what_it_prints(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = ""
    for language, code in re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.S):
        if language == "python":
            exec(code, {})
        for line in code.splitlines() if language == "text" else ():
            assert line in printed.splitlines()
        for program, *arguments in map(shlex.split, code.splitlines() if language == "sh" else ()):
            if program == "python":
                exec(arguments[1], {})
            else:
                outcome = cli(*arguments)
                assert outcome.status == 0, outcome.err
                printed += outcome.out
    assert (tmp_path / "tail.html").exists() and '"both_tails"' in printed
