"""Record today's code as released: python -m tests.released.record

It writes format_N.zip if the database's format has none yet, and adds new public names to interface.json.
What is on record already is never changed.
"""

import json
import os
import tempfile
import zipfile
from pathlib import Path

from riskometer.store.schema import FORMAT
from tests.desk import Desk, at, simulated_closes
from tests.feed_server import FeedServer
from tests.released.interface import RECORDED, interface, unrecorded

FOOTER = (
    '{% extends "built-in/site.html" %}{% block footer %}<p>Extension 4410</p>{{ super() }}{% endblock %}'
)
_PASSING = (".lock", "-wal", "-shm")


def live_through_a_week(desk):
    """Four evenings, with a revised close, a changed position, a fall and the alerts that it brings."""
    a, b = simulated_closes(130, seed=1), simulated_closes(130, seed=2)
    desk.top = 'templates = "ours"\n[alerts]\nwebhook_env = "HOOK"\n'
    desk.model = {"window": 100, "paths": 500, "challengers": ["hs"], "confidence": 0.9}
    (desk.folder / "ours").mkdir()
    (desk.folder / "ours/site.html").write_text(FOOTER, encoding="utf-8")
    for count, size in ((127, 1e6), (128, 1e6), (129, 2e6), (130, 2e6)):
        if count == 128:
            a.iloc[120] += 3
        if count == 130:
            a.iloc[-1] = round(0.95 * a.iloc[-2], 2)
        desk.add("a", a[:count]).add("b", b[:count], side="short").book(limit=50_000, a=size, b=-5e5)
        desk.run(now=at(f"{a.index[count - 1]:%Y-%m-%d}T22:30"))


def record_desk(target):
    with tempfile.TemporaryDirectory() as folder, FeedServer() as server:
        os.environ["HOOK"] = f"{server.url}/hook"
        live_through_a_week(Desk(Path(folder)))
        with zipfile.ZipFile(target, "x", zipfile.ZIP_LZMA) as archive:
            for path in sorted(Path(folder).rglob("*")):
                if path.is_file() and path.name != "plotly.min.js" and not path.name.endswith(_PASSING):
                    archive.write(path, path.relative_to(folder))


if __name__ == "__main__":
    if not (fixture := RECORDED.with_name(f"format_{FORMAT}.zip")).exists():
        record_desk(fixture)
    recorded = json.loads(RECORDED.read_text(encoding="utf-8"))
    with tempfile.TemporaryDirectory() as scratch:
        present = interface(Path(scratch))
    recorded |= {name: present[name] for name in unrecorded(recorded, present)}
    RECORDED.write_text(json.dumps(recorded, indent=0) + "\n", encoding="utf-8")
