"""Compiled kernels, built from csrc/. Their callers check the arguments."""
