import pickle

import numpy as np
import pandas as pd
import pytest

from riskometer.market.losses import to_losses
from riskometer.pooled.context import make_context

BARS = pd.DataFrame(
    {"open": [99, 101, 103.0], "high": [101, 105, 104.0], "low": [98, 100, 0.0], "close": [100, 104, 102.0]},
    pd.date_range("2024-01-03", periods=3),
)


@pytest.mark.parametrize("side", ["long", "short"])
def test_bars_are_gains_since_the_previous_close_on_either_side(side):
    context = pickle.loads(pickle.dumps(make_context(to_losses(BARS["close"], side=side), BARS, side)))
    expected = 100 * np.log([[1.01, 1.05, 1.0], [103 / 104, 1.0, np.nan]])
    np.testing.assert_allclose(context.bars, expected, atol=1e-12)
    assert context.short == (side == "short")
    assert context[1:].dates.tolist() == [BARS.index[2].date()]


def test_levels_keep_their_unit_and_other_kinds_have_no_bars():
    losses = to_losses(BARS["close"], "level")
    assert make_context(losses, BARS, kind="level").bars.tolist() == [[1, 5, 0], [-1, 0, -104]]
    assert make_context(losses, BARS, kind="loss").bars is None
    assert make_context(losses, BARS[["open", "close"]]).bars is None
    assert make_context(losses.reset_index(drop=True)).dates is None
