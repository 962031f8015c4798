"""Write the whole site and put it in place."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any

from riskometer.display.charts import plotly_script
from riskometer.display.render import templates_for
from riskometer.site import summary
from riskometer.site.archive import write_archive
from riskometer.site.content import Archive, Edition
from riskometer.site.downloads import latest_csv
from riskometer.site.folder import Draft, check_folder, replacing
from riskometer.site.front import front_page, page_path
from riskometer.site.renderer import Page, PageRenderer
from riskometer.studies.terms import MEANINGS


def check_destination(folder: Path, templates: Path | None) -> None:
    check_folder(folder)
    templates_for(templates)


@contextmanager
def publishing(folder: Path, edition: Edition, archive: Archive) -> Iterator["SiteWriter"]:
    """Add each subject in the block. If that ends well, the new site takes the place of the last."""
    with replacing(folder) as draft:
        press = PageRenderer(edition)
        templates, writer = press.templates, SiteWriter(draft, press)
        writer.assets()
        yield writer
        today = summary.summary_of(edition, writer.rows)
        writer.front(today)
        # Last, so that a page that fails leaves no record of an edition that nobody saw.
        if today["as_of"]:
            archive.add(date.fromisoformat(today["as_of"]), summary.dump(today))
        write_archive(draft, archive, writer.page, f"{edition.version}{templates.html()}")


class SiteWriter:
    def __init__(self, draft: Draft, press: PageRenderer) -> None:
        self._draft, self._press, self._templates, self._edition = (
            draft,
            press,
            press.templates,
            press.edition,
        )
        self.rows: list[summary.SummaryRow] = []

    def assets(self) -> None:
        self._draft.write("assets/style.css", self._templates.stylesheet())
        for script in ("charts.js", "site.js"):
            self._draft.write(f"assets/{script}", self._templates.source(script))
        self._draft.copy("assets/plotly.min.js", plotly_script())

    def add(self, page: Page) -> None:
        draft = self._draft
        for suffix, text in page.files.items():
            name = f"{page_path(page.row)}.{suffix}"
            if text is not None or not draft.reuse(name):
                draft.write(name, text or (draft.last / name).read_bytes().decode())
        self.rows.append(page.row)

    def front(self, today: summary.Summary) -> None:
        edition = self._edition
        stamps = {
            "version": edition.version,
            "checked": edition.checked.isoformat(),
            "overdue_after": self._press.due,
        }
        self.page("index.html", "index.html", front_page(today))
        self.page("methods.html", "methods.html", {"settings": edition.settings, "meanings": MEANINGS})
        self._draft.write("latest.json", summary.dump({**stamps, **today}) + "\n")
        self._draft.write("latest.csv", latest_csv(today))

    def page(self, path: str, template: str, context: dict[str, Any]) -> None:
        self._draft.write(path, self._press.render(path, template, context))
