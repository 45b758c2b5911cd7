"""Saved results: from objects to plain trees, and from trees to HDF5."""
