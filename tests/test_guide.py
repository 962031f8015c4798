"""Run the guide's commands as they stand on its pages, and check the output that the pages show.

Each `sh` or `python` block is run, in the page's order, unless a comment `<!-- not run: why -->` precedes
it. A `text` block shows what the last of them printed, and in it a line of three dots stands for any lines.
After a change that alters the output, rewrite the pages with `python -m tests.test_guide`. Then read the
difference, because the sentences around a block quote its figures.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from difflib import SequenceMatcher
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs" / "guide").glob("*.md"))
MOST_WORDS = 8000  # what a person reads in half an hour
GAP = "..."
BLOCK = re.compile(r"^(<!-- not run: [^\n]+ -->\n)?```(\w+)\n(.*?)^```$", re.M | re.S)
FIGURE = re.compile(r"(\d{4}-\d\d-\d\d|-?\d(?:[\d,]*\d)?(?:\.\d+)?)")
# These lines depend on how fast the machine is, and on what it has run before.
PROGRESS = re.compile(r"Compiling the numerical kernels.*|[\w ]+: \d+%")


@dataclass
class Step:
    """A block to run, and the blocks that show its output."""

    language: str
    code: str
    outputs: list[re.Match]

    def run(self, folder):
        """Return the lines that a terminal would show, with paths given from `folder`."""
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        program = {"sh": ["bash", "-e", "-o", "pipefail"], "python": [sys.executable]}[self.language]
        done = subprocess.run(
            [*program, "-c", self.code],
            cwd=folder,
            env=os.environ | {"PATH": path, "PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
        stated = re.search(r"# exit status (\d)", self.code)
        assert done.returncode == (int(stated[1]) if stated else 0), f"{self.code}\n{done.stdout}"
        lines = done.stdout.replace(f"{folder.resolve()}{os.sep}", "").splitlines()
        return [line for line in lines if not PROGRESS.fullmatch(line)]


def steps_of(text):
    steps = []
    for block in BLOCK.finditer(text):
        is_skipped, language, code = block.groups()
        if language == "text":
            steps[-1].outputs.append(block)
        elif language in ("sh", "python") and not is_skipped:
            steps.append(Step(language, code, []))
    return steps


SETUP = steps_of(PAGES[0].read_text(encoding="utf-8"))[0]


def set_up(clone):
    """Run the guide's first block beside a copy of the examples, and return the folder that it makes."""
    shutil.copytree(ROOT / "examples", clone / "examples")
    SETUP.run(clone)
    return clone / "practice"


def outputs_of(text, folder):
    """Run a page in a fresh practice folder, and yield each block of output with the lines really printed."""
    for step in steps_of(text):
        if step.code != SETUP.code:
            printed = step.run(folder)
            yield from ((block, printed) for block in step.outputs)


def is_same_figure(shown, printed):
    """Dates and counts must be equal. The last digit of a decimal, or of a large amount, may be 1 off."""
    if shown == printed or "-" in shown[1:] + printed[1:]:
        return shown == printed
    one, other = (float(figure.replace(",", "")) for figure in (shown, printed))
    decimals = len(shown.partition(".")[2])
    return (decimals > 0 or abs(one) >= 10_000) and abs(one - other) < 1.5 * 10**-decimals


def is_same_line(shown, printed):
    one, other = (FIGURE.split(" ".join(line.split())) for line in (shown, printed))
    return one[::2] == other[::2] and all(map(is_same_figure, one[1::2], other[1::2]))


def is_shown(shown, printed):
    """Return whether the lines of a block are all the printed lines, apart from those in its gaps."""
    if not shown:
        return not printed
    if shown[0] == GAP:
        return any(is_shown(shown[1:], printed[skipped:]) for skipped in range(len(printed) + 1))
    return bool(printed) and is_same_line(shown[0], printed[0]) and is_shown(shown[1:], printed[1:])


def rewritten(shown, printed):
    """Return the block with each stretch between gaps replaced by the printed lines that are most like it."""

    def most_like(line, start):
        return max(
            range(start, len(printed)), key=lambda at: SequenceMatcher(None, line, printed[at]).ratio()
        )

    lines, end = [], 0
    for at, line in enumerate(shown):
        if line == GAP:
            lines.append(GAP)
            continue
        if at == 0 or shown[at - 1] == GAP:
            start = most_like(line, end) if at else 0
        if at + 1 == len(shown) or shown[at + 1] == GAP:
            end = most_like(line, start) + 1 if at + 1 < len(shown) else len(printed)
            lines += printed[start:end]
    return lines or printed


@pytest.fixture(scope="module")
def practice(tmp_path_factory):
    return set_up(tmp_path_factory.mktemp("clone"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_page_shows_what_its_commands_print(page, practice, tmp_path):
    folder = shutil.copytree(practice, tmp_path / "practice")
    outputs = list(outputs_of(page.read_text(encoding="utf-8"), folder))
    assert outputs
    for block, printed in outputs:
        shown = block[3].splitlines()
        if not is_shown(shown, printed):
            assert shown == rewritten(shown, printed), "run: python -m tests.test_guide"
            pytest.fail(f"The page shows\n{block[3]}")


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [
        ("a|2018-12-31  5.56  47  333,091|z", True),
        ("...|2018-12-31 5.57 47 333,092|...", True),
        ("...|2018-12-31 5.58 47 333,091|...", False),
        ("...|2018-12-31 -5.56 47 333,091|...", False),
        ("...|2018-12-31 5.56 48 333,091|...", False),
        ("...|2018-12-30 5.56 47 333,091|...", False),
        ("a|z", False),
        ("b|...", False),
        ("a", False),
    ],
)
def test_only_a_last_digit_may_differ_and_rewriting_mends_the_rest(shown, is_right):
    printed = ["a", "2018-12-31  5.56  47  333,091", "z"]
    assert is_shown(shown.split("|"), printed) == is_right
    assert is_shown(rewritten(shown.split("|"), printed), printed)


def test_the_guide_is_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in PAGES) <= MOST_WORDS


def rewrite(pages):
    with tempfile.TemporaryDirectory() as scratch:
        practice = set_up(Path(scratch))
        for page in pages:
            text = page.read_text(encoding="utf-8")
            outputs = list(outputs_of(text, shutil.copytree(practice, Path(scratch) / page.stem)))
            for block, printed in reversed(outputs):
                shown = block[3].splitlines()
                if not is_shown(shown, printed):
                    lines = "".join(f"{line}\n" for line in rewritten(shown, printed))
                    text = text[: block.start(3)] + lines + text[block.end(3) :]
                    print(f"{page.name}: rewrote a block of output")
            page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    rewrite([Path(name) for name in sys.argv[1:]] or PAGES)
