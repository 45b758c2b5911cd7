"""The public calculations above the threshold: cross sections, resonances and quantum defects."""
