"""The default levels of an ion beside the lowest ten of NIST, and its rates beside the compiled ones."""

from fractions import Fraction
from typing import NamedTuple

from common import quietly, rows

import bspline_rpa as br
from bspline_rpa._atom.configuration import filling, open_shells

CM = br.units.inverse_cm
LIGHT_P, HEAVY_P = "p shells and noble-gas-like, Z ≤ 36", "The same, heavier"
IONIZED_D, NEUTRAL_D, F = "d shells, charge 2 and more", "d shells, neutral and singly charged", "f shells"


class Entry(NamedTuple):
    number: int  # among our levels
    label: str
    term: str  # NIST's
    measured: float
    ours: float
    uncertainty: float
    is_fine_structure: bool  # of the ground term

    @property
    def error(self):
        return self.ours / self.measured - 1


def listed(ion):
    return [row for row in rows("survey_levels") if row["ion"] == ion]


def kind_of(ion):
    """By the highest l that is open in the ground configuration, or that its low levels open."""
    atom = br.Atom(ion)
    l = max((group[0].l for group in open_shells(filling(round(atom.Z), atom.electrons))), default=1)
    if l == 0:
        l = 3 if any("4f" in row["configuration"] for row in listed(ion)) else 2
    return (LIGHT_P if atom.Z <= 36 else HEAVY_P, IONIZED_D if atom.charge > 1 else NEUTRAL_D, F)[l - 1]


def default_levels(ion):
    return quietly(br.levels, ion, min(len(listed(ion)), 10))


def entries(ion, found):
    """Levels are paired by their order within each J and parity. The first entry is the measured ground level.

    A level of ours that NIST's list lacks is paired with nothing, and so counts as one that is skipped.
    """
    waiting, pairs = list(found), []
    for row in listed(ion):
        key = Fraction(row["J"]), -1 if row["parity"] == "odd" else 1
        if level := next((one for one in waiting if (one.J, one.parity) == key), None):
            waiting.remove(level)
            pairs.append((row, level))
    first, ground = pairs[0]
    return [
        Entry(
            level.number,
            level.label,
            row["term"].rstrip("*").rpartition(" ")[2],
            float(row["energy_cm"]),
            float((level.energy - ground.energy) / CM),
            float(max(level.uncertainty, ground.uncertainty) / CM),
            (row["configuration"], row["term"]) == (first["configuration"], first["term"]),
        )
        for row, level in pairs
    ]


def rate_errors(ion, found):
    """For each line among these levels that is graded B or better: its multipole and the relative error of its rate.

    E1 rates are as they come. Forbidden lines are tuned to the measured levels.
    """
    own, errors = entries(ion, found), []

    def number(row, end):
        near = (one for one in own if abs(one.measured - float(row[f"{end}_cm"])) < 1 + 1e-4 * one.measured)
        return next((one.number for one in near if found.J[one.number] == Fraction(row[f"J_{end}"])), None)

    known = [(row, number(row, "upper"), number(row, "lower")) for row in rows("survey_rates") if row["ion"] == ion]
    for tune in (False, True):
        if lines := [one for one in known if None not in one and (one[0]["multipole"] != "E1") == tune]:
            energies = {one.label: f"{one.measured} cm-1" for one in own[1:]} if tune else None
            ours = quietly(br.transitions, found, 1 + tune, energies=energies, tune=tune)
            for row, upper, lower in lines:
                chosen = (
                    (ours.upper == upper) & (ours.lower == lower) & [x in row["multipole"] for x in ours.multipoles]
                )
                errors.append((row["multipole"], float(ours.rate_per_s[chosen].sum() / float(row["rate_per_s"]) - 1)))
    return errors
