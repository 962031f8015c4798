"""Keep a book's net asset value, and its tests against its rule, from one run to the next."""

from dataclasses import replace

import pandas as pd

from riskometer.config.book import BookConfig
from riskometer.daily.context import RunContext
from riskometer.store.forecasts import last_as_of
from riskometer.store.funds import load_nav, save_fund_day
from riskometer.studies.book import BookStudy, BookTerms


def terms_on(context: RunContext, entry: BookConfig, as_of: pd.Timestamp) -> BookTerms:
    """Return the book's terms. For a past day they have the NAV that was stored then, if any."""
    terms = entry.terms
    nav = load_nav(context.db, entry.id, as_of) if _is_past(context, entry, as_of) else None
    return replace(terms, fund=replace(terms.fund, nav=nav)) if nav else terms


def save_fund(context: RunContext, entry: BookConfig, study: BookStudy, as_of: pd.Timestamp) -> None:
    """Store the day's NAV and the tests of the book's rule. A look back leaves the record as it is."""
    fund = study.fund
    if fund and not _is_past(context, entry, as_of):
        tests = [
            (test.rule, test.method, test.value, test.limit) for test in fund.tests if test.rule == fund.rule
        ]
        save_fund_day(context.db, entry.id, as_of, fund.nav, tests)


def _is_past(context: RunContext, entry: BookConfig, as_of: pd.Timestamp) -> bool:
    latest = last_as_of(context.db, entry.id)
    return latest is not None and as_of < latest
