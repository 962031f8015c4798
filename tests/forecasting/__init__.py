from riskometer.forecasting.methods import METHODS

# For tests that make hundreds of fits. test_arch_methods.py checks the others on fewer days.
FAST_METHODS = [name for name, method in METHODS.items() if not method.slow]
