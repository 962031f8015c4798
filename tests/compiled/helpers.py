import numba

from riskometer.compiled.kernel import _options

# Uncached, because the cache's key does not cover test files. Callers must share the options of the parts
# they call: one that counts references would free an array that a part returns.
compiled = numba.njit(**_options())
