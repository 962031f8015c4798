"""A book's risk, taken apart."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskometer.books import attribution
from riskometer.books.book import Book
from riskometer.forecasting.settings import Settings
from riskometer.studies.cases import HIGH

_WORST_LISTED = 10


@dataclass(frozen=True, eq=False)
class Breakdown:
    """A book's one-day risk at `level`, taken apart. Figures are in the book's currency."""

    level: float
    # id, name, exposure, per_basis_point (a bool), standalone_var, es_contribution
    positions: pd.DataFrame
    var: float
    es: float  # the contributions sum to it
    diversification: float  # the sum of the standalone VaRs, less `var`
    longin_var: float
    worst_days: pd.DataFrame  # date, loss
    worst_periods: pd.DataFrame  # first, last, loss; ten days each, not overlapping
    limit: float | None  # on `var`
    notes: tuple[str, ...]
    book: Book | None = None  # to show today's fit, which is to its `engine_losses`


def study_book(
    book: Book,
    settings: Settings,
    today: pd.Series,
    names: Mapping[str, str],
    limit: float | None,
    notes: tuple[str, ...],
) -> Breakdown:
    """`today` holds the book's one-day `var` and `es`."""
    # On the book's own days, so that the parts and the whole rest on the same close.
    standalone = np.array(
        [attribution.standalone_var(book.alone(held), settings, HIGH) for held in book.positions]
    )
    shares = attribution.tail_shares(book, settings, HIGH)
    positions = pd.DataFrame(
        {
            "id": [held.instrument for held in book.positions],
            "name": [names.get(held.instrument) or held.instrument for held in book.positions],
            "exposure": [held.exposure for held in book.positions],
            "per_basis_point": [held.kind == "level" for held in book.positions],
            "standalone_var": standalone,
            "es_contribution": shares * np.where(shares == 0, 0, today["es"]),
        }
    )
    return Breakdown(
        level=HIGH,
        positions=positions.sort_values("standalone_var", ascending=False, kind="stable", ignore_index=True),
        var=float(today["var"]),
        es=float(today["es"]),
        diversification=float(standalone.sum() - today["var"]),
        longin_var=attribution.longin_var(book.position_losses(), standalone),
        worst_days=attribution.worst_days(book, _WORST_LISTED),
        worst_periods=attribution.worst_periods(book, _WORST_LISTED),
        limit=limit,
        book=book,
        notes=notes,
    )
