"""Angular distributions and branching ratios from elsewhere."""

# β, γ and δ of independent Dirac-Fock electrons at 1.5 keV: Trzhaskovskaya and Yarzhemsky, At. Data Nucl. Data Tables
# 119, 99 (2018), as digitised by Willis, Kalha, Trzhaskovskaya, Yarzhemsky, Scanlon and Regoutz.
DIRAC_FOCK = {
    ("He", "1s1/2"): (1.985, 0.890, 0.0),
    ("Ne", "1s1/2"): (1.994, 0.423, 0.0),
    ("Ne", "2s1/2"): (1.991, 0.615, 0.0),
    ("Ne", "2p1/2"): (0.636, 0.508, 0.0884),
    ("Ne", "2p3/2"): (0.639, 0.508, 0.0883),
}
# ²P3/2 to ²P1/2 up to 40.8 eV, outside resonances: Samson et al., Phys. Rev. A 12, 1459 (1975).
BRANCHING = {"Ne": 2.18, "Ar": 1.93, "Kr": 1.77, "Xe": 1.54}
