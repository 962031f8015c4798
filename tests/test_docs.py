import re
from collections import Counter
from pathlib import Path

import pytest

from riskometer.config.load import load_config
from tests.cli.reference import PAGE, reference
from tests.desk import simulated_closes, write_closes

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "docs" / "reference"
README, INDEX = ROOT / "README.md", ROOT / "docs" / "README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
LINK = re.compile(r'\]\((?!https?:|mailto:)([^)#\s]*)#?([^)\s]*)(?: "([^"]*)")?\)')  # path, anchor and title
FIGURE = re.compile(r"[−+]?\d(?:[\d,]*\d)?(?:\.\d+)?(?:%|×| (?:µs|ms|s|min|h|MB|GB)\b)?")


def prose(page):
    """Return the page without its blocks of code, in which a comment would pass for a heading."""
    return re.sub(r"^ *```.*?^ *```$", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def anchors(page):
    """Return the anchors that GitHub gives the page's headings. It numbers those that repeat."""
    headings = re.findall(r"^#+ (.*)", re.sub(r"\]\([^)]*\)", "", prose(page)), re.M)
    names = Counter(re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings)
    return {f"{name}-{repeat}" if repeat else name for name in names for repeat in range(names[name])}


def readme_figures():
    """Return the rows of the README's table of figures, each as its cells of what, measured and source."""
    section = prose(README).partition("\n## Figures\n")[2].partition("\n## ")[0]
    return [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("| ")][1:]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (REFERENCE / page).read_text(encoding="utf-8"), re.S)


def test_the_command_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == reference(), "run: python -m tests.cli.reference"


@pytest.mark.parametrize(
    "page", [*sorted(ROOT.glob("*.md")), *MANUAL], ids=lambda page: page.relative_to(ROOT).as_posix()
)
def test_every_link_leads_to_a_file_and_a_heading(page):
    broken = []
    for path, anchor, _ in LINK.findall(prose(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert not broken


def test_the_index_lists_every_page():
    listed = {(INDEX.parent / path).resolve() for path, _, _ in LINK.findall(prose(INDEX))}
    assert [page.name for page in MANUAL if page != INDEX and page.resolve() not in listed] == []


def test_the_figures_in_the_readme_are_those_of_the_reference():
    """The title of a row's link is some text of the table row, or the paragraph, that has the figures."""
    rows = readme_figures()
    assert rows
    for _, measured, source in rows:
        ((path, _, title),) = LINK.findall(source)
        figures = set(FIGURE.findall(measured))
        places = [place for place in re.split(r"\n\n|\n(?=\|)", prose(ROOT / path)) if title in place]
        assert figures and title, source
        assert any(figures <= set(FIGURE.findall(place)) for place in places), (
            f"The README has {measured!r}. With {title!r}, {path} has: {places}"
        )


def test_the_library_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_closes("prices.csv", simulated_closes(1100))
    exec(blocks("library.md", "python")[0])
    assert (tmp_path / "report.html").exists()


def test_the_configuration_example_loads(tmp_path):
    (tmp_path / "c.toml").write_text(blocks("configuration.md", "toml")[0], encoding="utf-8")
    assert [entry.id for entry in load_config(tmp_path / "c.toml").entries] == ["spx", "ust10", "macro"]


def test_the_example_queries_find_rows(desk):
    desk.add("spx", simulated_closes(210)).run()
    counts, parameters = (desk.sql(sql) for sql in blocks("database.md", "sql")[0].split(";")[:2])
    assert counts[0][:2] == ("spx", 9)
    assert 0 <= parameters[0][1] < 1
