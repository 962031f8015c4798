"""The command `backtest`, which tests one file in depth, or many in a league table."""

from collections.abc import Generator
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from riskometer.api.progress import progress
from riskometer.cli import options
from riskometer.cli.options import OutputFormat, day_option
from riskometer.cli.output import as_table, check_outputs, filled, say, show
from riskometer.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from riskometer.studies.backtest import BacktestStudy

# The p-values of the summary that the printed table shows, and their short headings.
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
    model: options.ModelOptions,
    reading: options.ReadingOptions,
    context: options.ContextOptions,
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
    check_outputs([days, html], [*files, *filter(None, context)])
    if len(files) > 1 and (html or forecasts):
        raise InputError("--html and --forecasts are for one file. Run the command once for each.")
    if start and end and start > end:
        raise InputError(f"--start {start} is after --end {end}. Swap them.")
    if forecasts and any(context):
        raise InputError("--forecasts fits nothing, so leave out --market, --vix, --implied and --earnings.")
    if forecasts:
        _print_study(_study_forecasts(files[0], model, reading, start, end, cluster), days, html, output)
        return
    studies = _study_files(files, model, reading, context, start, end, cluster)
    if len(files) == 1:
        ((_, study),) = studies
        _print_study(study, days, html, output)
    else:
        _print_league(_collect_summaries(studies, days), output)


def _study_forecasts(
    file: Path,
    model: options.ModelOptions,
    reading: options.ReadingOptions,
    start: date | None,
    end: date | None,
    cluster: str | None,
) -> "BacktestStudy":
    """Return the backtest of a file of forecasts made elsewhere, and refuse the options for fitting."""
    from riskometer.market.files.reading import read_table
    from riskometer.studies.backtest import study_forecasts

    levels = model.level or []
    horizons = model.horizon or [1]
    if len(levels) != 1 or len(horizons) != 1:
        raise InputError("--forecasts needs one --level, that of the VaR column, and at most one --horizon.")
    if any(
        [model.method, model.window, model.paths, cluster, reading.kind != "price", reading.side != "long"]
    ):
        raise InputError(
            "--forecasts fits nothing, so leave out --method, --window, --paths, --kind, "
            "--side and --cluster."
        )
    # Every column is read. Here --column only decides among rival headers.
    table = read_table(file, reading._replace(column=None).options)
    for note in table.notes:
        say(f"{file}: {note}")
    return study_forecasts(
        table.values, levels[0], horizons[0], file.stem, model.seed, start, end, reading.column, table.unread
    )


def _study_files(
    files: list[Path],
    model: options.ModelOptions,
    reading: options.ReadingOptions,
    context: options.ContextOptions,
    start: date | None,
    end: date | None,
    cluster: str | None,
) -> "Generator[tuple[str, BacktestStudy]]":
    """Yield each file's name and backtest in turn. All the files are read before any is tested."""
    from riskometer.cli.context import read_context
    from riskometer.daily.cluster import open_workers
    from riskometer.forecasting.methods import STANDARD_RIVALS
    from riskometer.forecasting.settings import make_settings
    from riskometer.studies.backtest import study_series
    from riskometer.studies.reading import read_total_return_prices

    settings = make_settings(model.method or STANDARD_RIVALS, *model[1:])
    names = _names(files)
    series = [read_total_return_prices(file, reading.options, reading.kind) for file in files]
    arguments = (settings, reading.kind, reading.side, start, end)
    tasks = (
        (name, partial(study_series, values, *arguments, name, inputs=inputs))
        for name, values, inputs in zip(names, series, read_context(context, reading, files), strict=True)
    )
    with open_workers(cluster) as workers, progress("Backtesting") as advance:
        for name, result in workers.run(tasks, len(files), advance):
            if isinstance(result, InputError):
                raise InputError(f"{name}: {result}")
            if isinstance(result, Exception):
                raise result
            assert result
            yield name, result


def _names(files: list[Path]) -> list[str]:
    """Return a distinct name for each file: its stem, or its whole path if stems repeat."""
    for names in ([file.stem for file in files], [str(file) for file in files]):
        if len(set(names)) == len(files):
            return names
    raise InputError("A file is given twice, and would count twice. Give each once.")


def _collect_summaries(
    studies: "Generator[tuple[str, BacktestStudy]]", days: Path | None
) -> "dict[str, pd.DataFrame]":
    """Return each study's summary by name, and write its days as it comes, so that few are in memory."""
    summaries: dict[str, pd.DataFrame] = {}
    try:
        for name, study in studies:
            if days:
                _write_days(days, study, name, first=not summaries)
            summaries[name] = study.evaluation.summary
    except Exception:
        studies.close()  # This stops the workers and clears the progress bar.
        if days and summaries:
            days.unlink()  # The days of some of the files would pass for those of all.
        raise
    return summaries


def _write_days(path: Path, study: "BacktestStudy", name: str = "", first: bool = True) -> None:
    """Write a study's days as CSV, or append them unless it is the first. A `name` gets a column."""
    from riskometer.display.records import to_csv
    from riskometer.forecasting.frames import DAY_FIELDS

    rows = study.evaluation.days[DAY_FIELDS]
    if name:
        rows.insert(0, "instrument", name)
    with path.open("w" if first else "a", encoding="utf-8", newline="") as file:
        file.write(to_csv(rows, header=first))


def _print_study(study: "BacktestStudy", days: Path | None, html: Path | None, output: OutputFormat) -> None:
    """Write the files that were asked for, and print one backtest's verdicts and tests."""
    from riskometer.api.series import Backtest, write_report

    result = Backtest(study)
    if days:
        _write_days(days, study)
    if html:
        write_report(result, html)
        say(f"The report is at {html.resolve().as_uri()}")
    if output != OutputFormat.table:
        show(result.summary, output)
        return
    columns = ["method", "horizon", "level", "days", "expected", "violations", *_P_VALUES, "fz0", "rank"]
    rows = result.summary.sort_values(["horizon", "level"], kind="stable")[columns].rename(columns=_P_VALUES)
    verdicts = "\n".join(filled(line, hanging="  ") for line in str(result).splitlines())
    table = as_table(rows, p_values=_P_VALUES.values())
    print(filled(study.recommendation.beside_verdicts), verdicts, table, filled(_KEY), sep="\n\n")


def _print_league(summaries: "dict[str, pd.DataFrame]", output: OutputFormat) -> None:
    """Print the league table of several series, or as CSV or JSON all their summaries."""
    import pandas as pd

    from riskometer.backtesting.evaluate import league_table

    rows = pd.concat(summaries, names=["instrument", None]).reset_index(level=0)
    if output != OutputFormat.table:
        show(rows, output)
        return
    table = league_table(rows)
    shortest = table[table["horizon"] == table["horizon"].min()]
    best = shortest[shortest["level"] == shortest["level"].max()].iloc[0]
    print(
        f"{best['method']} has the best mean rank for {best['horizon']}-day {100 * best['level']:g}% VaR, "
        f"and the best score on {best['wins']} of {best['series']} series.\n\n{as_table(table)}"
    )
    print(
        "\ncount_passed and dq_passed: series on which the binomial and dynamic quantile tests pass at 5%.\n"
        "fz0_behind: the mean gap to each series' best FZ0, a score of VaR and ES together.\n"
        "--format csv has a row for each series."
    )
