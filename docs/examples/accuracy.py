"""The tables of theory against measurement: python docs/examples/accuracy.py"""

import warnings

import bspline_rpa as br

warnings.simplefilter("ignore", br.PhysicsWarning)  # the unstable references are shown on purpose


def row(ion, active, breit):
    lines = br.excitations(br.ground_state(ion, active, breit), count=2)
    cells = [f"{lines.imaginary[0] / br.units.inverse_cm:.0f}i", "-"] if lines.labels[0].endswith("1P1") else []
    for energy, f in zip(lines.energy, lines.f_length, strict=True):
        cells += [f"{energy / br.units.inverse_cm:.0f}", f"{f:.5g}"]
    print(
        "|",
        " | ".join([ion, active or "none", *cells[:4], f"{min(lines.ground.occupations.values()):.0e}"]),
        "|",
        flush=True,
    )


print("ion, active space, then energy [1/cm] and f of 3P1 and of 1P1, and the smallest occupation; with Breit")
for ion in ("Be", "C2+", "Fe22+"):
    for active in (None, "2s 2p"):
        row(ion, active, breit=True)
print("the same without Breit, as the active space grows")
for ion, largest in (("He", 4), ("Be", 5)):
    for active in (None, *(f"n<={n}" for n in range(2, largest + 1))):
        row(ion, active, breit=False)
