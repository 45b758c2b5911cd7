"""The public calculations for one electron outside closed shells."""
