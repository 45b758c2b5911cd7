"""The energy functional, its second derivative and its stationary point."""
