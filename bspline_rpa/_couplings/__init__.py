"""The angular coefficients of the energy and of its derivatives: plain NumPy, computed once and cached."""
