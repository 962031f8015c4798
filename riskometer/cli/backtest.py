"""`backtest`: one file in depth, or many in a league table."""

from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from riskometer.cli import options
from riskometer.cli.options import OutputFormat, day_option
from riskometer.cli.output import as_table, check_outputs, filled, progress, say, show
from riskometer.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from riskometer.studies.backtest import BacktestStudy

_P_VALUES = {
    "binomial_p": "count",
    "duration_p": "duration",
    "dynamic_quantile_p": "dq",
    "es_ratio_p": "es_ratio",
    "mcneil_frey_p": "es_mf",
    "acerbi_szekely_p": "es_z2",
}
_KEY = (
    "A p-value is the chance that right forecasts would look this bad. count tests the number of violations; "
    "duration, the gaps between them; dq (dynamic quantile), whether they can be predicted; es_ratio, es_mf "
    "and es_z2, whether the losses beyond VaR match ES. A dash is a test without enough data. fz0 scores VaR "
    "and ES together, and lower is better. --format csv and --html have every test and score."
)


def backtest(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="One file, or several for a league table.")
    ],
    model: options.Model,
    reading: options.Reading,
    start: Annotated[date | None, day_option("The first day to score. Earlier data serve the fits.")] = None,
    end: Annotated[date | None, day_option("The last day to score.")] = None,
    days: Annotated[
        Path | None, Option(metavar="OUT.csv", help="Write each forecast and its outcome.")
    ] = None,
    html: options.Html = None,
    forecasts: Annotated[
        bool,
        Option("--forecasts", help="FILE holds forecasts made elsewhere: loss or P&L, VaR, and ES if any."),
    ] = False,
    cluster: options.Cluster = None,
    output: options.Format = OutputFormat.table,
) -> None:
    """Test and rank forecasts on history. Without --method, garch-evt meets its standard rivals.

    Example: riskometer backtest dax.csv --start 2007-01-01 --html report.html
    """
    from riskometer.daily.workers import open_workers
    from riskometer.forecasting.methods import STANDARD_RIVALS
    from riskometer.forecasting.settings import make_settings
    from riskometer.market.files import read_table
    from riskometer.studies.backtest import study_forecasts, study_series
    from riskometer.studies.reading import read_total_return_prices

    check_outputs([days, html], files)
    if len(files) > 1 and (html or forecasts):
        raise InputError("--html and --forecasts are for one file. Run the command once for each.")
    if start and end and start > end:
        raise InputError(f"--start {start} is after --end {end}. Swap them.")
    method, level, horizon, window, paths, seed = model
    kind, side = reading.kind, reading.side
    if forecasts:
        if len(level or []) != 1 or len(horizon or []) > 1:
            raise InputError(
                "--forecasts needs one --level, that of the VaR column, and at most one --horizon."
            )
        if method or window or paths or cluster or (kind, side) != ("price", "long"):
            raise InputError(
                "--forecasts fits nothing, so leave out --method, --window, --paths, --kind, "
                "--side and --cluster."
            )
        table = read_table(files[0], reading._replace(column=None).options)
        for note in table.notes:
            say(f"{files[0]}: {note}")
        level_of_var, days_ahead = (level or [])[0], (horizon or [1])[0]
        study = study_forecasts(
            table.values,
            level_of_var,
            days_ahead,
            files[0].stem,
            seed,
            start,
            end,
            reading.column,
            table.unread,
        )
        _report(study, days, html, output)
        return

    settings = make_settings(method or STANDARD_RIVALS, level, horizon, window, paths, seed)
    names = _names(files)
    series = [read_total_return_prices(file, reading.options, kind) for file in files]
    tasks = (
        (name, partial(study_series, values, settings, kind, side, start, end, name))
        for name, values in zip(names, series, strict=True)
    )
    summaries: dict[str, pd.DataFrame] = {}
    with open_workers(cluster) as workers, progress("Backtesting") as advance:
        for name, result in workers.run(tasks, len(files), advance):
            if isinstance(result, Exception):
                if days and summaries:
                    days.unlink()  # A part of the files would pass for all of them.
                raise InputError(f"{name}: {result}") if isinstance(result, InputError) else result
            assert result
            summaries[name] = result.evaluation.summary
            content = result
            if days and len(files) > 1:
                _write_days(days, content, name, first=len(summaries) == 1)
    if len(files) == 1:
        _report(content, days, html, output)
    else:
        _league(summaries, output)


def _names(files: list[Path]) -> list[str]:
    for names in ([file.stem for file in files], [str(file) for file in files]):
        if len(set(names)) == len(files):
            return names
    raise InputError("A file is given twice, and would count twice. Give each once.")


def _write_days(path: Path, content: "BacktestStudy", name: str = "", first: bool = True) -> None:
    from riskometer.display.records import to_csv
    from riskometer.forecasting.frames import DAY_FIELDS

    rows = content.evaluation.days[DAY_FIELDS]
    if name:
        rows.insert(0, "instrument", name)
    with path.open("w" if first else "a", encoding="utf-8", newline="") as file:
        file.write(to_csv(rows, header=first))


def _report(content: "BacktestStudy", days: Path | None, html: Path | None, output: OutputFormat) -> None:
    from riskometer.api.series import Backtest, write_report

    if days:
        _write_days(days, content)
    if html:
        write_report(Backtest(content), html)
        say(f"The report is at {html.resolve().as_uri()}")
    summary = content.evaluation.summary
    if output != OutputFormat.table:
        show(summary, output)
        return
    columns = ["method", "horizon", "level", "days", "expected", "violations", *_P_VALUES, "fz0", "rank"]
    rows = summary.sort_values(["horizon", "level"], kind="stable")[columns].rename(columns=_P_VALUES)
    answer = filled(" ".join(filter(None, content.recommendation[1:])))
    print(answer, Backtest(content), as_table(rows), filled(_KEY), sep="\n\n")


def _league(summaries: "dict[str, pd.DataFrame]", output: OutputFormat) -> None:
    import pandas as pd

    from riskometer.backtesting.league import league_table

    rows = pd.concat(summaries, names=["instrument", None]).reset_index(level=0)
    if output != OutputFormat.table:
        show(rows, output)
        return
    table = league_table(rows)
    nearest = table[table["horizon"] == table["horizon"].min()]
    best = nearest[nearest["level"] == nearest["level"].max()].iloc[0]
    print(
        f"{best['method']} has the best mean rank for {best['horizon']}-day {100 * best['level']:g}% VaR, "
        f"and the best score on {best['wins']} of {best['series']} series.\n\n{as_table(table)}"
    )
    print(
        "\ncount_passed and dq_passed: series on which the binomial and dynamic quantile tests pass at 5%.\n"
        "fz0_behind: the mean gap to each series' best FZ0, a score of VaR and ES together.\n"
        "--format csv has a row for each series."
    )
