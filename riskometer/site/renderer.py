"""Render pages as text. This touches no site, so it can be done in any process."""

import os
import re
from datetime import UTC
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from riskometer.display.render import Templates, templates_for
from riskometer.errors import InputError
from riskometer.memo import Memo, digest
from riskometer.site.content import Edition
from riskometer.site.downloads import history_csv, positions_csv
from riskometer.site.front import page_path
from riskometer.site.series_page import series_page
from riskometer.studies.series_state import Review, SeriesState
from riskometer.studies.summary_row import SummaryRow


class Page(NamedTuple):
    """All that the site has of one instrument or book. The files are in UTF-8."""

    row: SummaryRow
    html: bytes
    csv: bytes  # the download of its forecasts, which is empty if it has none
    positions_csv: bytes = b""  # of a book


class PageRenderer:
    """Renders the pages of one edition. It holds no compiled template, so it is cheap to send to a worker."""

    def __init__(self, edition: Edition) -> None:
        self.edition = edition
        due = edition.overdue_after
        self.overdue_after = due.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ") if due else None
        self._overrides_hash = _folder_hash(edition.templates) if edition.templates else ""
        # It stands for all that a page takes from the templates and the edition, but for the settings.
        self.edition_hash = digest(
            self._overrides_hash,
            self.templates.html(),
            edition.title,
            edition.notice,
            edition.version,
            edition.checked,
            self.overdue_after,
        )

    @property
    def templates(self) -> Templates:
        return _compiled_templates(self.edition.templates, self._overrides_hash)

    def page(self, series: SeriesState, review: Review | None, csv_blocks: Memo) -> Page:
        """Return the page and the download of an instrument or a book. See `history_csv` for the memo."""
        if not re.fullmatch(r"[\w-]+", series.id):
            raise InputError(f"The id {series.id!r} cannot name a page. Use letters, digits, _ and - only.")
        row, context = series_page(series, review, self.edition.settings)
        html = self.render(f"{page_path(row)}.html", f"{row['kind']}.html", context)
        history = history_csv(series.columns, csv_blocks) if row["forecast"] else b""
        positions = (
            positions_csv(series.breakdown, row["forecast"]["as_of"])
            if series.breakdown and row["forecast"]
            else ""
        )
        return Page(row, html.encode(), history, positions.encode())

    def render(self, path: str, template: str, context: dict[str, Any]) -> str:
        """Return the text of the page at `path` in the site. `context` overrules what all pages share."""
        shared = {
            "title": self.edition.title,
            "notice": self.edition.notice,
            "edition": self.edition,
            "overdue_after": self.overdue_after,
            "path": path,
            "root": "../" * path.count("/"),
        }
        return self.templates.page(template, **(shared | context))


def _folder_hash(folder: Path) -> str:
    """Return a digest of every file in the folder, since a user's template may include any of them."""
    files = [path for path in sorted(folder.rglob("*")) if os.access(path, os.R_OK) and path.is_file()]
    return digest(*((path.relative_to(folder), path.read_bytes()) for path in files))


@lru_cache(maxsize=1)
def _compiled_templates(overrides: Path | None, overrides_hash: str) -> Templates:
    """Return the templates, which each process compiles once, and again only if the overrides change."""
    return templates_for(overrides)
