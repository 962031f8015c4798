import re
from pathlib import Path

import pytest

from riskometer.config.load import load_config
from tests.cli.reference import PAGE, reference
from tests.desk import simulated_closes, write_closes

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "docs" / "reference"
PAGES = [ROOT / "README.md", *sorted(REFERENCE.glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (REFERENCE / page).read_text(encoding="utf-8"), re.S)


def test_the_command_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == reference(), "run: python -m tests.cli.reference"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    assert page.name == "README.md" or f"(docs/reference/{page.name})" in PAGES[0].read_text(encoding="utf-8")
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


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
