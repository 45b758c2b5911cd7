"""The effective Hamiltonian of electrons outside a correlated core, and the CI of two such electrons."""
