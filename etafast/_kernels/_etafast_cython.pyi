"""Cython's support code, which the kernels share. It has no names of its own."""
