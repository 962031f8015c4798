"""The three-factor filter of `blend`: its `recursion`, its `likelihood`, and the `search` for the peak."""

from riskometer.volatility.components.recursion import advance, run_components
from riskometer.volatility.components.search import fit_components

__all__ = ["advance", "fit_components", "run_components"]
