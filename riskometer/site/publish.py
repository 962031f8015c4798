"""Write the whole site, with its archive of past editions, and put it in place."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any

from riskometer.display import formats
from riskometer.display.charts import plotly_script
from riskometer.display.render import templates_for
from riskometer.forecasting.status import MEANINGS
from riskometer.site import summary
from riskometer.site.content import Archive, Edition
from riskometer.site.downloads import latest_csv
from riskometer.site.folder import Draft, check_folder, replacing
from riskometer.site.front import front_page, page_path, view_of
from riskometer.site.renderer import Page, PageRenderer
from riskometer.studies.summary_row import SummaryRow


def check_destination(folder: Path, templates: Path | None) -> None:
    """Raise, before any work is done, if the site cannot be replaced or a user's template is broken."""
    check_folder(folder)
    templates_for(templates)


@contextmanager
def publishing(folder: Path, edition: Edition, archive: Archive) -> Iterator["SiteWriter"]:
    """Yield a writer to add the pages to. If the block ends well, the new site takes the last one's place."""
    with replacing(folder) as draft:
        writer = SiteWriter(draft, PageRenderer(edition))
        writer.write_assets()
        yield writer
        today = summary.summary_of(edition, writer.rows)
        writer.write_front(today)
        # This comes late, so that a page that fails leaves no record of an edition that nobody saw.
        if today["as_of"]:
            archive.add(date.fromisoformat(today["as_of"]), summary.dump(today))
        writer.write_archive(archive)


class SiteWriter:
    """Writes the files of one edition into the draft of the site."""

    def __init__(self, draft: Draft, renderer: PageRenderer) -> None:
        self._draft = draft
        self._renderer = renderer
        self.rows: list[SummaryRow] = []  # of the pages added so far

    def add(self, page: Page) -> None:
        """Write the page and the downloads of an instrument or a book."""
        path = page_path(page.row)
        self._draft.write_if_changed(f"{path}.html", page.html)
        if page.csv:
            self._draft.write_if_changed(f"{path}.csv", page.csv)
        if page.positions_csv:
            self._draft.write_if_changed(f"{path}.positions.csv", page.positions_csv)
        self.rows.append(page.row)

    def write_assets(self) -> None:
        templates = self._renderer.templates
        self._draft.write("assets/style.css", templates.stylesheet())
        for script in ("charts.js", "site.js"):
            self._draft.write(f"assets/{script}", templates.source(script))
        self._draft.write_if_changed("assets/plotly.min.js", plotly_script().read_bytes())

    def write_front(self, today: summary.Summary) -> None:
        """Write the front page, the page of methods, latest.json and latest.csv."""
        edition = self._renderer.edition
        timestamps = {
            "version": edition.version,
            "checked": edition.checked.isoformat(),
            "overdue_after": self._renderer.overdue_after,
        }
        self._write_page("index.html", "index.html", front_page(today))
        self._write_page("methods.html", "methods.html", {"settings": edition.settings, "meanings": MEANINGS})
        self._draft.write("latest.json", summary.dump({**timestamps, **today}) + "\n")
        self._draft.write("latest.csv", latest_csv(today))

    def write_archive(self, archive: Archive) -> None:
        """Write each past edition and their index. An edition's files stay while the templates do."""
        draft, names = self._draft, archive.names()
        templates = f"{self._renderer.edition.version}{self._renderer.templates.html()}"
        draft.template_hash = hashlib.sha256(templates.encode()).hexdigest()
        can_keep = draft.template_hash == draft.last_template_hash and self._continues(archive, names)
        years: dict[str, dict[str, list[str]]] = {}
        reports: dict[str, list[str]] = {}  # the last site's, by edition
        for path in draft.last_files:
            if path.startswith("archive/") and path.count(".") == 2:
                reports.setdefault(path.removeprefix("archive/").partition(".")[0], []).append(path)
        for name in reversed(names):
            year, month = name[:4], formats.MONTHS[int(name[5:7]) - 1]
            years.setdefault(year, {}).setdefault(month, []).insert(0, name)
            files = [f"archive/{name}.html", f"archive/{name}.json", *reports.get(name, [])]
            if not (can_keep and all(map(draft.keep, files))):
                self._write_past_edition(name, archive.load(name))
        self._write_page("archive/index.html", "archive.html", {"years": years})

    def _continues(self, archive: Archive, names: list[str]) -> bool:
        """Return whether the last site came from this archive, and not from a database since replaced."""
        shared = [name for name in names if f"archive/{name}.json" in self._draft.last_files]
        first_and_last = {*shared[:1], *shared[-1:]}
        return all(
            self._draft.last_has(f"archive/{name}.json", f"{archive.load(name)}\n".encode())
            for name in first_and_last
        )

    def _write_past_edition(self, name: str, text: str) -> None:
        past = summary.load(text)
        as_published = {
            "name": name,
            "title": past["title"],
            "notice": past["notice"],
            "edition": None,
            "overdue_after": None,
        }
        books = [view_of(row) for row in past["rows"] if row["kind"] == "book"]
        reports = [book for book in books if book.report]
        for book in reports:
            path = f"archive/{name}.{book.row['id']}.html"
            self._write_page(path, "report.html", {"line": book} | as_published)
        context = front_page(past, archived=True) | as_published | {"reports": reports}
        self._write_page(f"archive/{name}.html", "edition.html", context)
        self._draft.write(f"archive/{name}.json", f"{text}\n")

    def _write_page(self, path: str, template: str, context: dict[str, Any]) -> None:
        self._draft.write(path, self._renderer.render(path, template, context))
