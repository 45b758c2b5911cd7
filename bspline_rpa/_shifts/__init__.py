"""How energies move with the nucleus, and with each term of the Hamiltonian."""
