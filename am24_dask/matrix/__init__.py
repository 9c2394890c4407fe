"""A as tiles: kernels, sweeps, centring, scaling and deflation. Only here are graphs built."""
