"""The pure path from the atom to every differentiable field, and the way JAX reaches it."""
