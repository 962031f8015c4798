import re

import llvmlite.binding as llvm
import numpy as np
import pytest

from riskometer.compiled import lanes
from riskometer.compiled.lanes import WIDTH, lane_rows, load, look_up, store, where
from riskometer.compiled.sorting import sorted_rows
from riskometer.volatility import newton
from riskometer.volatility.model import GARCH
from tests.compiled.helpers import compiled


@compiled
def _operations(values, indices, out):
    x, y = load(values, 1), load(values, 11)
    results = (
        x + y, 2 - x, x * 0.5, x / y, -x, abs(x), min(x, y), max(x, 0.0), lanes.sqrt(abs(x)),
        lanes.log(abs(y)), where((x > 0) & ~(y >= 0) | (x <= -1), x, 7), where(x < y, 1.0, y), look_up(values,
        indices, 2),
    )  # fmt: skip
    for column, result in enumerate(results):
        store(out, column, out.shape[1], result)
    return lanes.total(x), lanes.any_of(x > 1), lanes.any_of(x > 100)


def test_lanes_compute_what_numpy_does():
    values = np.random.default_rng(4).normal(0, 2, 20)
    indices, out = np.arange(19, 0, -2, dtype=np.uint16), np.empty((WIDTH, 13))
    x, y = values[1:9], values[11:19]
    assert _operations(values, indices, out) == (pytest.approx(x.sum()), True, False)
    expected = [
        x + y, 2 - x, x / 2, x / y, -x, abs(x), np.minimum(x, y), np.maximum(x, 0), np.sqrt(abs(x)),
        np.log(abs(y)), np.where((x > 0) & (y < 0) | (x <= -1), x, 7), np.where(x < y, 1, y),
        values[indices[2:]],
    ]  # fmt: skip
    np.testing.assert_allclose(out.T, expected, rtol=1e-15)


@compiled
def _in_single_precision(rows):
    double, single = lanes.as_registers(rows), lanes.single_registers(2)
    single[1] = lanes.like(single[0], double[0])
    double[1] = lanes.like(double[0], 0.1 / single[1] + single[0])


def test_single_precision_rounds_as_numpy_does():
    rows = lane_rows(2)
    rows[0] = np.random.default_rng(4).normal(0, 2, WIDTH)
    _in_single_precision(rows)
    np.testing.assert_array_equal(rows[1], np.float32(0.1) / rows[0].astype(np.float32))


def test_lane_rows_start_on_a_cache_line():
    for rows in [lane_rows(count) for count in range(1, 20)]:
        assert rows.ctypes.data % 64 == 0
        assert rows.flags.c_contiguous


@pytest.mark.parametrize(
    "shape", [(8, 2), (9, 3), (15, 100), (8, 255), (8, 256), (17, 257), (20, 1000), (3, 50)]
)
def test_the_sorting_network_sorts(shape):
    rows = np.random.default_rng(0).standard_normal(shape).round(2)
    rows[0, 0], rows[1, 1] = np.inf, -np.inf
    np.testing.assert_array_equal(sorted_rows(rows), np.sort(rows))


@pytest.fixture(scope="module")
def search_code():
    """The GARCH search in LLVM's own language, which numba shows only for code that it has just compiled."""
    fresh = compiled(newton._search_kernel(GARCH).py_func)
    fresh(np.arange(100.0), np.zeros(WIDTH, np.intp), lane_rows(100), 0.1, 0.97, np.empty((7, WIDTH)))
    return fresh.inspect_llvm(fresh.signatures[0])


@pytest.mark.parametrize(
    ("triple", "processor", "vector", "scalar"),
    [
        ("x86_64-unknown-linux-gnu", "haswell", r"vfn?madd\d+pd.*ymm", r"vfn?madd\d+sd"),
        ("x86_64-unknown-linux-gnu", "znver4", r"vfn?madd\d+pd.*zmm", r"vfn?madd\d+sd"),
        ("aarch64-unknown-linux-gnu", "neoverse-n1", r"fml[as]\s+v\d+\.2d", r"fn?m(?:add|sub)\s+d\d+"),
    ],
    ids=["avx2", "avx512", "neon"],
)
def test_the_search_becomes_vector_instructions(search_code, triple, processor, vector, scalar):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple(triple).create_target_machine(cpu=processor)
    except RuntimeError:
        pytest.skip(f"this build of llvmlite cannot generate code for {triple}")
    module = llvm.parse_assembly(search_code)
    module.triple, module.data_layout = triple, str(machine.target_data)
    assembly = machine.emit_assembly(module)
    assert len(re.findall(vector, assembly)) > 100 > 10 * len(re.findall(scalar, assembly))
