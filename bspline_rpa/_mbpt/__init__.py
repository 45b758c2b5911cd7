"""Electrons outside a correlated core: Σ₁, Σ₂, effective operators, and the CI of two electrons."""
