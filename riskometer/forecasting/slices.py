"""A forecast's tail beyond VaR in eight numbers: the mean loss in slices that halve in probability.

They are small enough to store with every forecast, and let a backtest draw from each day's own tail.
Their weighted mean is ES.
"""

import numpy as np

# The share of the tail that lies beyond the start of each slice.
SLICE_STARTS = 0.5 ** np.arange(8)
# The share of the tail that lies in each slice. The last slice runs to infinity.
SLICE_WEIGHTS = SLICE_STARTS - np.append(SLICE_STARTS[1:], 0.0)
SLICE_COLUMNS = [f"slice_{number}" for number in range(len(SLICE_STARTS))]
