"""Ions, shells and nuclear models."""
