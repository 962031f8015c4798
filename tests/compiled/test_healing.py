import os
import subprocess
import sys

import pytest

from riskometer.compiled import kernel
from riskometer.compiled.kernel import drop_altered
from tests.compiled.test_kernel import SORT

DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeros inside": lambda data: data[:200] + bytes(300) + data[500:],
}


def _double(number):
    return 2 * number


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel, "_cache_folder", lambda: str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("files", ["*.nbi", "*.nbc", "*.crc"])
def test_a_damaged_cache_is_rebuilt_once(folder, files, damage):
    kernel.kernel(_double)(21)
    (path,) = folder.rglob(files)
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    hits = []
    for _ in range(2):
        drop_altered(folder)
        compiled = kernel.kernel(_double)
        assert compiled(21) == 42
        hits.append(sum(compiled.stats.cache_hits.values()))
    assert hits == [0, 1]


def test_a_cache_that_cannot_be_written_costs_only_a_warning(folder, caplog):
    kernel.kernel(_double)(21)
    (index,) = folder.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert kernel.kernel(_double)(21) == 42
    assert "could not be stored" in caplog.text


def test_kernels_compile_under_a_numba_that_lacks_the_private_option(tmp_path):
    assert kernel._options()["_nrt"] is False
    forget = """
from numba.core.cpu import CPUTargetOptions
delattr(next(base for base in CPUTargetOptions.__mro__ if "_nrt" in vars(base)), "_nrt")
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", forget + SORT], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "1.0 2.0 3.0\n", done.stderr
