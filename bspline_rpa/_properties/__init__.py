"""The public calculations on a ground state, on levels or on a valence electron."""
