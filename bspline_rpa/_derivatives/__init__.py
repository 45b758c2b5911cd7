"""Derivatives by Z, c, the nuclear radius and the frequency, and the way JAX reaches them."""
