"""Angular algebra, B-splines, kinetically balanced spinors, one-body operators and the interaction."""
