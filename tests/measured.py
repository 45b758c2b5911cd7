"""The manual's tables of theory against measurement: `python tests/measured.py open-shells`, `ns2` or `hyperfine`."""

import sys

from common import ground, quietly, rows

import bspline_rpa as br

# The levels of p² and p⁴ other than the reference, by the multipole that reaches them, lowest first.
LEVELS = {"M1": ["J1_cm"], "E2": ["J2_lower_cm", "J2_upper_cm"], "E0": ["J0_upper_cm"]}
# State, magnetic moment in nuclear magnetons, spin, and the measured A in MHz. Cs has the IAEA's moment.
ALKALIS = {
    "Li": ("2s", 3.256427, 1.5, 401.752),
    "Na": ("3s", 2.21752, 1.5, 885.813),
    "K": ("4s", 0.39147, 1.5, 230.860),
    "Cs": ("6s", 2.5778, 3.5, 2298.158),
    "221Ra+": ("7s", -0.1790, 2.5, -1348.6),
}


def percent(ours, measured, digits=0):
    return f"{100 * (ours / float(measured) - 1):+.{digits}f}%".replace("-", "−") if measured else ""


def line(*cells):
    return f"| {' | '.join(cells)} |".replace("  ", " ").replace("−0%", "+0%")


def open_shell_row(row):
    """An irregular root replaces the lowest level of its J, and a complex one two. Brackets mark physical=False."""
    state, cells = quietly(ground, row["ion"], row["active"]), []
    for multipole, keys in LEVELS.items():
        lines = quietly(br.excitations, state, multipole, len(keys))
        irregular = lines.irregular[abs(lines.irregular) < lines.threshold]
        found = ["lost"] * int((irregular.real != 0).sum() + (irregular.imag != 0).sum())
        for key, energy, physical in zip(keys[len(found) :], lines.energy, lines.physical, strict=False):
            error = percent(energy / br.units.inverse_cm, row[key])
            found.append(error if physical or not error else f"({error})")
        cells += found[: len(keys)]
    return line(row["ion"], row["active"], *cells)


def ns2_row(row):
    state = ground(row["ion"], row["active"])
    lines = br.excitations(state, count=2)
    triplet, singlet = lines.energy / br.units.inverse_cm
    ours = {"triplet_cm": triplet, "triplet_rate_per_s": lines.rate_per_s[0], "singlet_cm": singlet}
    ours["alpha"] = br.polarizability(state)
    return line(row["ion"], row["active"], *(percent(value, row[key]) for key, value in ours.items()))


def hyperfine_entry(ion):
    _, moment, spin, measured = ALKALIS[ion]
    found = br.hyperfine(br.levels(ion, 1)[0], magnetization="ball", moment=moment, spin=spin)
    return f"{br.Atom(ion).name} {percent(found.a_mhz, measured, 1)}"


if __name__ == "__main__":
    tables = {
        "open-shells": map(open_shell_row, rows("open_shells_measured")),
        "ns2": map(ns2_row, rows("ns2_measured")),
        "hyperfine": map(hyperfine_entry, ALKALIS),
    }
    for name in sys.argv[1:] or tables:
        for text in tables[name]:
            print(text, flush=True)
