"""Cross sections of levels beside their references, for the tests and for benchmarks/continuum.py."""

import numpy as np
from common import quietly, rows

import bspline_rpa as br

EV = br.units.eV


def level_of(ion, name):
    """The lowest level whose name, less its J, ends like this one."""
    for count in (1, 5, 10, 32):
        for level in quietly(br.levels, ion, count):
            label = "".join(level.levels.ls_labels[level.number].split())
            if any(one.endswith("".join(name.split()[-2:])) for one in (label, label.rstrip("0123456789/"))):
                return level
    raise LookupError(name)


def references(ion, name, source=None, top=np.inf):
    """Photon energies in eV, which are NaN at the threshold, and cross sections in Mb."""
    own = [row for row in rows("cross_sections") if (row["ion"], row["level"]) == (ion, name)]
    found = [
        (float(row["photon_ev"].replace("threshold", "nan")), float(row["sigma_mb"]))
        for row in own
        if source in (None, row["source"])
    ]
    return np.transpose([pair for pair in found if not pair[0] > top])


def ratios(level, photon_ev, sigma_mb):
    """The spectrum, and it over the reference. A point below our threshold is moved onto that."""
    threshold = level.levels.ionization_energy - level.energy
    spectrum = br.photoionization(level, np.fmax(photon_ev * EV, threshold * (1 + 1e-6)))
    return spectrum, spectrum.cross_section_mb / sigma_mb


def fit(row, photon_ev):
    """Eq. 1 of Verner et al. (1996)."""
    E0, sigma0, ya, P, yw, y0, y1 = (float(row[key]) for key in ("e0_ev", "sigma0_mb", "ya", "p", "yw", "y0", "y1"))
    x = photon_ev / E0 - y0
    y = np.hypot(x, y1)
    return sigma0 * ((x - 1) ** 2 + yw**2) * y ** (P / 2 - 5.5) * (1 + np.sqrt(y / ya)) ** -P


def against_fit(row):
    """From the threshold to twice that, or to the first inner edge."""
    low = float(row["threshold_ev"])
    photon_ev = np.linspace(1.02 * low, min(2 * low, 0.95 * float(row["emax_ev"])), 9)
    return ratios(br.levels(row["ion"], 1)[0], photon_ev, fit(row, photon_ev))
