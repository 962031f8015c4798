"""Set pages as text. This touches no site, so it can be done in any process."""

import os
import re
from dataclasses import dataclass
from datetime import UTC
from functools import cached_property
from typing import Any, NamedTuple

from riskometer.display.render import Templates, templates_for
from riskometer.errors import InputError
from riskometer.memo import Memo, digest
from riskometer.site.content import Edition
from riskometer.site.downloads import history_csv
from riskometer.site.front import page_path
from riskometer.site.subject_page import subject_page
from riskometer.site.summary import SummaryRow
from riskometer.studies.series_state import Review, SeriesState


class Page(NamedTuple):
    """All that the site has of one subject."""

    row: SummaryRow
    files: dict[str, str | None]  # by suffix; None for one that stays as it is in the last site


@dataclass(frozen=True)
class PageRenderer:
    edition: Edition

    def __reduce__(self) -> tuple[Any, ...]:
        return PageRenderer, (self.edition,)  # Compiled templates do not travel.

    @cached_property
    def templates(self) -> Templates:
        return templates_for(self.edition.templates)

    @property
    def due(self) -> str | None:
        due = self.edition.overdue_after
        return due.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ") if due else None

    def page(self, subject: SeriesState, review: Review | None, lines: Memo) -> Page:
        """`lines` remembers those of the download."""
        if not re.fullmatch(r"[\w-]+", subject.id):
            raise InputError(f"The id {subject.id!r} cannot name a page. Use letters, digits, _ and - only.")
        row, context = subject_page(subject, review, self.edition.settings)
        html = self.render(f"{page_path(row)}.html", f"{row['kind']}.html", context)
        return Page(
            row,
            {"html": html, "csv": history_csv(subject.days, lines)} if row["forecast"] else {"html": html},
        )

    def render(self, path: str, template: str, context: dict[str, Any]) -> str:
        edition = self.edition
        shared = {
            "title": edition.title,
            "notice": edition.notice,
            "edition": edition,
            "overdue_after": self.due,
        }
        place = {"path": path, "root": "../" * path.count("/")}
        return self.templates.page(template, **(shared | place | context))

    @cached_property
    def look(self) -> str:
        """A digest of what a subject's page takes from the edition and the templates, but for `stamps`."""
        edition, folder = self.edition, self.edition.templates
        parts = [edition.title, edition.notice, edition.version, self.due is None, self.templates.html()]
        if folder is None:
            return digest(*parts)
        # A user's template may include any file, and show the day of the run anywhere.
        files = [
            (path.name, path.read_bytes())
            for path in sorted(folder.rglob("*"))
            if os.access(path, os.R_OK) and path.is_file()
        ]
        return digest(*parts, *files, edition.checked, self.due)

    @cached_property
    def stamps(self) -> list[str]:
        """The lines of the built-in frame, among which are those that say when it was published."""
        return (
            []
            if self.edition.templates
            else self.render("instruments/any.html", "site.html", {}).splitlines()
        )

    def restamped(self, html: str, stamps: list[str]) -> str:
        """A page of the same look, which was set with other stamps, as it would be set now."""
        for old, new in zip(stamps, self.stamps, strict=True):
            html = html if old == new else html.replace(old, new)
        return html
