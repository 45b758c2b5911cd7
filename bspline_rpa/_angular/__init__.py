"""Wigner symbols, and the sparse tensors in which angular coefficients are written."""
