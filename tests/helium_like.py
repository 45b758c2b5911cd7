"""Johnson and Lin's Tables I to VI beside our values: `python tests/helium_like.py` prints the comparison."""

import functools
from typing import NamedTuple

from common import last_digit, rows

import bspline_rpa as br

# How closely the tables can be met beyond the rounding of their print, as (energy, strength).
AGREEMENT = {"E1": (3e-5, 1e-3), "M1": (3e-5, 1.1e-2), "M2": (1.5e-4, 1.7e-2)}


class Comparison(NamedTuple):
    printed: str
    ours: float

    @property
    def excess(self):
        """The relative difference that the rounding of the print does not explain."""
        difference = self.ours - float(self.printed)
        return max(abs(difference) - last_digit(self.printed) / 2, 0) / float(self.printed)


@functools.cache
def _lines(Z, breit, multipole, count):
    ground = br.ground_state(br.Atom(Z=Z, electrons=2, nucleus=br.Point()), breit=breit)
    return br.excitations(ground, multipole, count)


def compare(row):
    """The energy and the strength of one row, and the gap between our gauges."""
    lines = _lines(int(row["Z"]), row["breit"] == "yes", row["multipole"], 8 if row["table"] == "IV" else 2)
    n, term = row["state"].split()
    i = lines.labels.index(f"1s{n}{term[1].lower()} {term}")
    strength = (
        Comparison(row["f"], lines.f_length[i]) if row["f"] else Comparison(row["rate_per_s"], lines.rate_per_s[i])
    )
    return Comparison(row["omega"], lines.energy[i]), strength, lines.gauge_gap


if __name__ == "__main__":
    print("table    Z  state  Breit  paper ω [hartree]        ours  paper f or A [1/s]        ours  ratio")
    worst = {}
    for row in rows("helium_like"):
        energy, strength, _ = compare(row)
        print(
            f"{row['table']:5} {row['Z']:>4}  {row['state']}  {row['breit']:5} {energy.printed:>18} {energy.ours:11.4f}"
            f" {strength.printed:>19} {strength.ours:11.5g} {strength.ours / float(strength.printed):6.4f}"
        )
        worst.setdefault(row["table"], []).append((energy.excess, strength.excess))
    print("\nLargest relative differences beyond the rounding of the print")
    for table, excesses in worst.items():
        print("Table {:3}  energy {:.1e}  strength {:.1e}".format(table, *map(max, zip(*excesses, strict=True))))
