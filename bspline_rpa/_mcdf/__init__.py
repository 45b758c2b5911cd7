"""The MCDF energy, its angular tables, its second derivative and its stationary point."""
