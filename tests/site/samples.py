"""Instruments and books with real forecasts, made without the store."""

from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd

from riskometer.forecasting.frames import day_rows
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from riskometer.memo import Memo
from riskometer.pooled.context import make_context
from riskometer.site.content import Edition
from riskometer.site.publish import publishing
from riskometer.site.renderer import PageRenderer
from riskometer.status import Status
from riskometer.studies.book import BookStudy
from riskometer.studies.provenance import Provenance
from riskometer.studies.series_state import SeriesState, review_series

LAST = pd.Timestamp("2020-12-18")
LIVE_DAYS = 100


class MemoryArchive:
    def __init__(self):
        self.kept, self.loaded = {}, []

    def add(self, day, summary):
        same_day = [name for name in self.kept if name.startswith(str(day))]
        if not same_day or self.kept[same_day[-1]] != summary:
            self.kept[f"{day}-{len(same_day) + 1}" if same_day else str(day)] = summary

    def names(self):
        return sorted(self.kept)

    def load(self, name):
        self.loaded.append(name)
        return self.kept[name]


def edition(methods="garch-evt", **changes):
    settings = make_settings(methods, [0.95, 0.99], [1, 10], window=250, paths=1000)
    due = datetime(2020, 12, 22, 1, 30, tzinfo=UTC)
    return replace(Edition("Desk risk", None, settings, "1.2.3", date(2020, 12, 18), due), **changes)


def publish(folder, edition, subjects, archive):
    renderer = PageRenderer(edition)
    with publishing(folder, edition, archive) as site:
        for series in subjects:
            site.add(renderer.page(series, review_series(series, edition.settings), Memo()))


def clustered_losses(count=700, seed=1, last_loss=-0.1, end=LAST):
    shocks = np.random.default_rng(seed).standard_t(6, count) / np.sqrt(1.5)
    losses, variance = np.empty(count), 1.0
    for day, shock in enumerate(shocks):
        losses[day] = np.sqrt(variance) * shock
        variance = 0.1 + 0.12 * losses[day] ** 2 + 0.78 * variance
    losses[-1] = last_loss
    return pd.Series(losses, pd.bdate_range(end=end, periods=count))


def forecast_days(losses, settings):
    rolled = roll(losses.to_numpy(), settings, for_backtests=True, threads=1, context=make_context(losses))
    return pd.concat([day_rows(one, losses, settings) for one in rolled], ignore_index=True)


def instrument(id="spx", losses=None, settings=None, state="ok", message="", **changes):
    losses = clustered_losses() if losses is None else losses
    days = forecast_days(losses, settings or edition().settings).drop(columns="violation")
    days["origin"] = np.where(days["as_of"] >= losses.index[-LIVE_DAYS], "live", "backfill")
    first, last = losses.index[[0, -1]]
    provenance = Provenance(
        pd.DataFrame(
            {"source": ["file:a.csv"], "first": [first], "last": [last], "closes": [len(losses) + 1]}
        ),
        "XNYS",
        (date(2020, 3, 2),),
        pd.DataFrame({"date": losses.index[-3:-1], "seen": [last] * 2, "change": [0.25, np.nan]}),
        (),
    )
    session = (last + pd.offsets.BDay()).date()
    subject = SeriesState(
        id,
        id.upper(),
        "Shares",
        False,
        "%",
        "long",
        Status(state, message),
        losses,
        days,
        session,
        provenance,
    )
    live = days[
        (days["origin"] == "live") & (days["horizon"] == 1) & (days["method"] == days["method"].iat[0])
    ]
    return replace(subject, published=live[["method", "as_of", "level", "var"]], **changes)


def failed(like, id="broken", message="The file has no closes"):
    empty = {"losses": like.losses.iloc[:0], "days": like.days.iloc[:0], "provenance": None}
    return replace(like, id=id, name=id.title(), status=Status("failed", message), next_session=None, **empty)


def book(id="macro", losses=None, limit=None):
    """One position in spx, so that the parts are the whole."""
    losses = 10_000 * clustered_losses() if losses is None else losses
    whole = instrument(id, losses, name=id.title(), group="", is_book=True, unit="USD", provenance=None)
    var, es = last_row(whole)[["var", "es"]]
    held = {"id": "spx", "name": "SPX", "exposure": 1e6, "per_basis_point": False}
    held |= {
        "status": "ok",
        "share": 1.0,
        "has_page": True,
        "marginal_var": var / 1e6,
        "var_contribution": var,
    }
    worst = losses[losses > 0].nlargest(3).rename_axis("date").rename("loss").reset_index()
    positions = pd.DataFrame([held | {"standalone_var": var, "es_contribution": es}])
    periods = worst.assign(first=worst["date"], last=worst["date"])
    study = BookStudy(0.99, positions, var, es, 0.0, var, worst, periods, limit, ())
    return replace(whole, breakdown=replace(study, basis_points=pd.DataFrame(columns=["currency", "value"])))


def case(subject, horizon=1, level=0.99):
    days = subject.days
    return days[
        (days["method"] == days["method"].iat[0]) & (days["horizon"] == horizon) & (days["level"] == level)
    ]


def last_row(subject, horizon=1, level=0.99):
    return case(subject, horizon, level).iloc[-1]
