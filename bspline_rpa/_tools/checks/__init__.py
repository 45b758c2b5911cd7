"""Checks of a result: against a larger basis, and against other codes."""
