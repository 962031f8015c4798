"""Private: the decorators, the cache and the vector type from which the numba kernels are built."""
