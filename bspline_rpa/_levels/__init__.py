"""Levels of any J and parity, and what is worked out from them."""
