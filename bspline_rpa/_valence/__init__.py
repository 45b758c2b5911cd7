"""One electron outside closed shells: its orbitals, core polarization and second-order correlation."""
