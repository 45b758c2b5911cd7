"""Coulomb functions, the K-matrix, quantum defects and Stieltjes imaging."""
