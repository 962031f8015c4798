"""Private: what the numba kernels are built from."""
