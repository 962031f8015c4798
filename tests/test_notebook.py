"""What results show in Jupyter, and the example notebook."""

from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import riskometer
from riskometer.extremes import fit_gev, fit_gpd
from tests.desk import cli, simulated_closes, write_closes

CLOSES = simulated_closes(1200)
QUICK = {"method": ["ewma", "hs"], "window": 250, "horizons": 1}


def traces(figure, name):
    return [trace for trace in figure.data if trace.name == name]


def test_a_backtest_and_rolling_forecasts_plot_the_same_days():
    days, result = riskometer.rolling_forecast(CLOSES, **QUICK), riskometer.backtest(CLOSES, **QUICK)
    hs_days = days.query("method == 'hs' and level == 0.99").dropna(subset="loss")
    for figure in (riskometer.plot_forecasts(days), result.plot()):
        (var,) = [trace for trace in traces(figure, "99% VaR") if trace.legendgroup == "hs"]
        np.testing.assert_allclose(var.y, hs_days["var"], rtol=1e-3)
        assert list(var.x) == list(hs_days["date"].to_numpy("datetime64[D]"))
    assert f">{hs_days['violation'].sum()}</td>" in result._repr_html_()
    for wrong in (CLOSES, days.tail(1), riskometer.forecast(CLOSES, "hs")):
        with pytest.raises(riskometer.InputError):
            riskometer.plot_forecasts(wrong)


def test_the_tail_study_is_that_of_the_command(tmp_path):
    file = write_closes(tmp_path / "a.csv", CLOSES)
    printed = cli(
        "tail", file, "--threshold", 1.2, "--level", 0.99, "--loss", 5, "--format", "json"
    ).records()
    study = riskometer.tail_study(CLOSES, threshold=1.2, levels=0.99, losses=5)
    assert list(study.tables) == list(printed)
    for section, field in (("risk", "var"), ("given_losses", "gpd_years"), ("return_levels", "gev")):
        assert study.tables[section][field].tolist() == [row[field] for row in printed[section]]
    assert f"{printed['risk'][0]['var']:.4g}" in study._repr_html_()
    assert len(traces(study.plot(), "Observed")[0].x) == printed["gpd"]["excesses"]
    with pytest.raises(riskometer.InputError, match="Mean excess"):
        study.plot("Nothing")
    riskometer.write_report(study, tmp_path / "tail.html")
    assert "Mean excess" in (tmp_path / "tail.html").read_text("utf-8")


def test_a_fit_shows_and_plots_itself():
    losses = np.random.default_rng(0).standard_t(4, (60, 50))
    gpd, gev = fit_gpd(losses.ravel(), "count:200"), fit_gev(losses.max(axis=1))
    assert f"{gpd.var(0.99):.4g}" in gpd._repr_html_() and f"{gev.return_level(100):.4g}" in gev._repr_html_()
    assert len(traces(gpd.plot(), "Observed")[0].x) == 200 and len(traces(gev.plot(), "Observed")[0].x) == 60


def test_the_example_notebook_runs(tmp_path):
    notebook = nbformat.read(Path(__file__).parents[1] / "examples" / "tour.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [
        kind for cell in notebook.cells for out in cell.get("outputs", []) for kind in out.get("data", ())
    ]
    assert shown.count("application/vnd.plotly.v1+json") >= 4
