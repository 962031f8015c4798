import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import riskometer
from tests.desk import COMMAND, PATHS, QUICK, WINDOW, cli, simulated_closes, write_closes

CLOSES = simulated_closes()
FLAGS = ("--window", WINDOW, "--paths", PATHS)


@pytest.fixture
def file(tmp_path):
    return write_closes(tmp_path / "a.csv", CLOSES)


def frame(outcome):
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out))


def test_prices_prints_just_date_and_close(file):
    outcome = cli("prices", file, "--format", "json")
    assert outcome.records() == [{"date": f"{day:%F}", "close": close} for day, close in CLOSES.items()]
    assert "column 'close'" in outcome.err
    assert cli("prices", file).out.splitlines()[-1].split() == ["2024-06-28", str(CLOSES.iloc[-1])]


def test_forecast_prints_full_precision_in_csv_and_json(file):
    flags = ("--method", "hs", "--method", "fhs", "--level", 0.9, "--horizon", 5, "--side", "short", *FLAGS)
    expected = riskometer.forecast(CLOSES[:-1], ["hs", "fhs"], levels=0.9, horizons=5, side="short", **QUICK)
    command = ("forecast", file, "--as-of", "2024-06-27", *flags, "--format")
    assert frame(cli(*command, "csv"))["var"].tolist() == expected["var"].tolist()
    assert [(row["as_of"], row["es"]) for row in cli(*command, "json").records()] == [
        ("2024-06-27", es) for es in expected["es"]
    ]
    assert f"{expected['var'][0]:.2f}"[:-1] in cli(*command, "table").out


def test_a_file_without_dates_is_taken_in_row_order(tmp_path):
    CLOSES.to_csv(tmp_path / "a.csv", index=False)
    rows = cli("forecast", tmp_path / "a.csv", *FLAGS, "--format", "json").records()
    assert (rows[0]["as_of"], rows[0]["var"]) == (300, riskometer.forecast(CLOSES, **QUICK)["var"][0])
    report = ("--html", tmp_path / "r.html", "--days", tmp_path / "days.csv")
    assert cli("backtest", tmp_path / "a.csv", *FLAGS, "--method", "hs", *report).status == 0
    assert pd.read_csv(tmp_path / "days.csv").iloc[0, :2].tolist() == [201, 202]


def test_backtest_sets_the_rivals_side_by_side_and_scores_its_own_days_again(file, tmp_path):
    days = tmp_path / "days.csv"
    summary = frame(
        cli("backtest", file, *FLAGS, "--level", 0.95, "--horizon", 1, "--days", days, "--format", "csv")
    )
    assert list(summary)[:6] == ["method", "horizon", "level", "days", "expected", "violations"]
    assert (summary["method"][0], len(summary), set(summary["days"])) == ("garch-evt", 9, {99})
    rows = pd.read_csv(days)
    assert ",".join(rows) == "as_of,date,method,horizon,level,var,es,loss,violation,status"
    rows.query("method == 'ewma'")[["date", "loss", "var"]].to_csv(days, index=False)
    outside = frame(cli("backtest", days, "--forecasts", "--level", 0.95, "--format", "csv"))
    assert outside["violations"][0] == summary.set_index("method")["violations"]["ewma"] > 0


def test_many_files_give_one_league_table(file, tmp_path):
    other = write_closes(tmp_path / "b.csv", simulated_closes(seed=5))
    flags = (*FLAGS, "--level", 0.95, "--horizon", 1, "--method", "hs", "--method", "ewma")
    rows = frame(cli("backtest", file, other, *flags, "--format", "csv", "--days", tmp_path / "days.csv"))
    assert rows["instrument"].tolist() == ["a", "a", "b", "b"]
    assert pd.read_csv(tmp_path / "days.csv")["instrument"].value_counts().to_dict() == {"a": 198, "b": 198}
    league = pd.read_csv(
        io.StringIO(cli("backtest", file, other, *flags).out), sep=r"\s+", skiprows=2, nrows=2, index_col=0
    )
    assert league["violations"].to_dict() == rows.groupby("method")["violations"].sum().to_dict()
    assert league["mean_rank"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("closes", "arguments", "message"),
    [
        (None, ["forecast"], "a.csv"),
        (CLOSES, ["forecast"], "needs 1,000 daily losses"),
        (CLOSES * 0 + 1, ["forecast", *FLAGS], "constant"),
        (CLOSES - 1000, ["forecast", *FLAGS], "'level'"),
        (pd.concat([CLOSES, CLOSES[:1] + 1]), ["forecast"], "different values"),
        (CLOSES[::21], ["backtest"], "monthly"),
        (CLOSES, ["forecast", "--level", 99], "Write 99% as 0.99"),
        (CLOSES, ["forecast", "--paths", 10**9], "out of range"),
        (CLOSES, ["prices", "--kind", "yield"], "Use one of"),
        (CLOSES, ["backtest", *FLAGS, "--start", "2030-01-01"], "no day to score"),
        (CLOSES, ["backtest", "--start", "2024-01-01", "--end", "2023-01-01"], "Swap them"),
        (CLOSES, ["backtest", "--days", "a.csv"], "already an input"),
        (CLOSES, ["backtest", "--html", "nowhere/r.html"], "does not exist"),
        (CLOSES, ["backtest", "--forecasts"], "needs one --level"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(tmp_path, monkeypatch, closes, arguments, message):
    monkeypatch.chdir(tmp_path)
    if closes is not None:
        write_closes("a.csv", closes)
    outcome = cli(*arguments, "a.csv")
    assert (outcome.status, outcome.out, outcome.err.count("Error: ")) == (2, "", 1)
    assert message in outcome.err.splitlines()[-1]


def test_export_joins_instruments_in_every_format(desk):
    desk.add("a", CLOSES[:205]).add("none").add("b", CLOSES[:203]).run()
    records = desk.cli("export", "--format", "json").records()
    assert [row["instrument"] for row in records] == ["a"] * 30 + ["b"] * 18
    assert [row["var"] for row in records] == desk.export()["var"].tolist()
    assert (records[0]["violation"], records[-1]["violation"]) in ((False, None), (True, None))
    assert len(desk.cli("export", "--format", "table").out.splitlines()) == 49
    assert desk.cli("export", "--instrument", "none", "--format", "json").records() == []
    assert desk.cli("export", "--instrument", "c").status == 2


def test_a_reader_that_stops_early_causes_no_noise(tmp_path):
    file = write_closes(tmp_path / "a.csv", simulated_closes(20_000))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "prices", file, "--format", "csv"], **pipes) as process:
        assert process.stdout.readline() == b"date,close\n"
        process.stdout.close()
        assert b"rror" not in process.stderr.read()


def test_the_scheduler_script_runs_the_job_and_stops_on_sigterm(desk):
    script = Path(__file__).parents[2] / "scheduler.py"
    command = [sys.executable, script, "--config", desk.add("a", CLOSES[:205]).write()]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        verdict = next(line for line in process.stderr if "The run" in line)
        os.kill(process.pid, signal.SIGTERM)
    assert "succeeded" in verdict
    assert process.returncode == 0
    assert (desk.site / "index.html").exists()


def test_the_demo_does_not_overwrite_a_desk(desk):
    before = desk.add("a", CLOSES).write().read_text()
    assert cli("demo", "--out", desk.folder).status == 2
    assert desk.config.read_text() == before


def test_a_printed_backtest_says_each_thing_once_within_the_line_width(tmp_path):
    losses = -100 * CLOSES.pct_change().dropna()
    pd.DataFrame({"loss": losses, "var": losses.std() / 2}).to_csv(tmp_path / "ewma.csv")
    printed = cli("backtest", tmp_path / "ewma.csv", "--forecasts", "--level", 0.99).out
    words = " ".join(printed.split())
    assert words.count("VaR is exceeded too often") == words.count(f"{losses.idxmax():%F}") == 1
    assert "pooled" not in printed  # The file only shares its name with one of the methods.
    _, verdicts, table, _ = printed.split("\n\n")
    assert max(map(len, verdicts.splitlines())) <= 110
    header, row = (line.split() for line in table.splitlines())
    cells = dict(zip(header, row, strict=True))
    assert (cells["count"], cells["es_ratio"]) == ("<=0.001", "-")
