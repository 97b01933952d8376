"""Fused CPU code, compiled by Numba. docs/kernels.md explains how it works."""
