"""Knots, kinetically balanced spinors, one-body operators and the interaction."""
