"""The site's past editions."""

import hashlib
from collections.abc import Callable
from typing import Any

from riskometer.display import formats
from riskometer.site import summary
from riskometer.site.content import Archive
from riskometer.site.folder import Draft
from riskometer.site.front import front_page

Page = Callable[[str, str, dict[str, Any]], None]  # writes a path from a template and its context


def write_archive(draft: Draft, archive: Archive, page: Page, look: str) -> None:
    """`look` stands for all that a page depends on besides its data."""
    names = archive.names()
    draft.look = hashlib.sha256(look.encode()).hexdigest()
    reusable = draft.look == draft.last_look and _continues(draft, archive, names)
    years: dict[str, dict[str, list[str]]] = {}
    for name in reversed(names):
        month = formats.MONTHS[int(name[5:7]) - 1]
        years.setdefault(name[:4], {}).setdefault(month, []).insert(0, name)
        if not (reusable and draft.reuse(f"archive/{name}.html") and draft.reuse(f"archive/{name}.json")):
            _past_edition(draft, page, name, archive.load(name))
    page("archive/index.html", "archive.html", {"years": years})


def _continues(draft: Draft, archive: Archive, names: list[str]) -> bool:
    """Whether the last site came from this archive, and not from a database that has been replaced."""
    shared = [name for name in names if f"archive/{name}.json" in draft.last_files]
    try:
        return all(
            (draft.last / f"archive/{name}.json").read_bytes() == f"{archive.load(name)}\n".encode()
            for name in {*shared[:1], *shared[-1:]}
        )
    except OSError:
        return False


def _past_edition(draft: Draft, page: Page, name: str, text: str) -> None:
    past = summary.load(text)
    as_published = {"name": name, "title": past["title"], "notice": past["notice"], "edition": None}
    context = front_page(past, archived=True) | as_published | {"overdue_after": None}
    page(f"archive/{name}.html", "edition.html", context)
    draft.write(f"archive/{name}.json", f"{text}\n")
