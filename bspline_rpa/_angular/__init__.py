"""Angular algebra and active-space states: plain NumPy, computed once and cached."""
