"""Write the whole site and put it in place."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date
from pathlib import Path
from typing import Any

from riskometer.display.charts import plotly_script
from riskometer.display.render import Templates, templates_for
from riskometer.errors import InputError
from riskometer.memo import Memo
from riskometer.site import summary
from riskometer.site.archive import write_archive
from riskometer.site.content import Archive, Edition
from riskometer.site.downloads import history_csv, latest_csv
from riskometer.site.folder import Draft, check_folder, replacing
from riskometer.site.front import front_page, page_path
from riskometer.site.subject_page import subject_page
from riskometer.studies.subject import Review, Subject
from riskometer.studies.terms import MEANINGS


def check_destination(folder: Path, templates: Path | None) -> None:
    check_folder(folder)
    templates_for(templates)


@contextmanager
def publishing(folder: Path, edition: Edition, archive: Archive) -> Iterator["SiteWriter"]:
    """Add each subject in the block. If that ends well, the new site takes the place of the last."""
    with replacing(folder) as draft:
        templates = templates_for(edition.templates)
        writer = SiteWriter(draft, templates, edition)
        writer.assets()
        yield writer
        today = summary.summary_of(edition, writer.rows)
        writer.front(today)
        # Last, so that a page that fails leaves no record of an edition that nobody saw.
        if today["as_of"]:
            archive.add(date.fromisoformat(today["as_of"]), summary.dump(today))
        write_archive(draft, archive, writer.page, f"{edition.version}{templates.html()}")


class SiteWriter:
    def __init__(self, draft: Draft, templates: Templates, edition: Edition) -> None:
        self._draft, self._templates, self._edition = draft, templates, edition
        self.rows: list[summary.Entry] = []
        due = edition.overdue_after
        self._due = due.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ") if due else None

    def assets(self) -> None:
        self._draft.write("assets/style.css", self._templates.stylesheet())
        for script in ("charts.js", "site.js"):
            self._draft.write(f"assets/{script}", self._templates.source(script))
        self._draft.copy("assets/plotly.min.js", plotly_script())

    def add(self, subject: Subject, review: Review | None) -> None:
        if not re.fullmatch(r"[\w-]+", subject.id):
            raise InputError(f"The id {subject.id!r} cannot name a page. Use letters, digits, _ and - only.")
        row, context = subject_page(subject, review, self._edition.settings)
        self.page(f"{page_path(row)}.html", f"{row['kind']}.html", context)
        if row["forecast"]:
            self._draft.write(f"{page_path(row)}.csv", history_csv(subject.days, Memo()))
        self.rows.append(row)

    def front(self, today: summary.Summary) -> None:
        edition = self._edition
        stamps = {
            "version": edition.version,
            "checked": edition.checked.isoformat(),
            "overdue_after": self._due,
        }
        self.page("index.html", "index.html", front_page(today))
        self.page("methods.html", "methods.html", {"settings": edition.settings, "meanings": MEANINGS})
        self._draft.write("latest.json", summary.dump({**stamps, **today}) + "\n")
        self._draft.write("latest.csv", latest_csv(today))

    def page(self, path: str, template: str, context: dict[str, Any]) -> None:
        edition = self._edition
        shared = {
            "title": edition.title,
            "notice": edition.notice,
            "edition": edition,
            "overdue_after": self._due,
        }
        place = {"path": path, "root": "../" * path.count("/")}
        self._draft.write(path, self._templates.page(template, **(shared | place | context)))
