"""The default levels of 105 ions against NIST, with their ionization energies, rates, times and memory.

    OMP_NUM_THREADS=1 python benchmarks/survey.py FOLDER [ION ...] [--workers N] [--release CHECKOUT] [--figure PNG]

Each ion runs in a new process and leaves its record in the folder, so a run that was stopped goes on from there. The
summary is of all records. With the checkout of release d7d9289, times are set against its twelve levels of Sr.
"""

import argparse
import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from released import seconds
from timing import in_new_process, machine, peak_mb, report

import bspline_rpa as br

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import measured_survey as survey
from common import rows

KINDS = survey.LIGHT_P, survey.HEAVY_P, survey.IONIZED_D, survey.NEUTRAL_D, survey.F


def measure(ion):
    start, found = time.process_time(), survey.default_levels(ion)
    record = {"ion": ion, "seconds": time.process_time() - start, "mb": peak_mb(), "method": repr(found.method)}
    record |= {"entries": survey.entries(ion, found), "rates": survey.rate_errors(ion, found)}
    known = [float(row["energy_ev"]) for row in rows("survey_ionization") if row["ion"] == ion]
    if known and survey.kind_of(ion) in KINDS[:2]:
        record["ionization"] = found.ionization_energy / br.units.eV / known[0] - 1
    print(json.dumps(record))


def _run(folder, ion):
    if not (file := folder / f"{ion}.json").exists():
        file.write_text(json.dumps(record := in_new_process("survey", f"measure({ion!r})")))
        errors = (f"{survey.Entry(*one).error:+.1%}" for one in record["entries"][1:])
        print(f"{ion:6}{record['seconds']:5.0f} s {record['mb']:6.0f} MB ", *errors, flush=True)


def _worst(pairs):
    ion, error = max(pairs, key=lambda pair: abs(pair[1]), default=("", 0.0))
    return f"{error:+.1%} ({ion})"


def summarize(records, baseline):
    entries = {one["ion"]: [survey.Entry(*entry) for entry in one["entries"]] for one in records}
    print("| Ions | Number | Median | Worst | In cm⁻¹ | Fine structure of the ground term |")
    for kind in KINDS:
        own = [(ion, one) for ion, listed in entries.items() if survey.kind_of(ion) == kind for one in listed[1:]]
        if own:
            fine, rest = ([(ion, x.error) for ion, x in own if x.is_fine_structure == which] for which in (True, False))
            ion, far = max(own, key=lambda pair: abs(pair[1].ours - pair[1].measured))
            cells = kind, len(dict(own)), f"{np.median([abs(x.error) for _, x in own]):.2%}", _worst(rest)
            print("|", " | ".join(map(str, (*cells, f"{far.ours - far.measured:+,.0f} ({ion})", _worst(fine)))), "|")
    print("Another ground level:", *(ion for ion, own in entries.items() if own[0].number or own[0].measured))
    for ion, own in entries.items():
        lowest = [float(row["energy_cm"]) for row in survey.listed(ion)][:10]
        if skipped := sorted(set(lowest) - {one.measured for one in own}):
            print(f"{ion} lacks the levels at {skipped}, and ends at {max(one.measured for one in own)}")
    errors, sizes = np.abs([(x.ours - x.measured, x.uncertainty) for own in entries.values() for x in own[1:]]).T
    print(f"Of {len(errors)} errors, {np.mean(errors < 2 * sizes):.1%} lie within two uncertainties;", end=" ")
    print(f"the median uncertainty is {np.median(sizes) / np.median(errors):.1f} times the median error")
    if known := [(one["ion"], one["ionization"]) for one in records if "ionization" in one]:
        print(f"{len(known)} ionization energies: median {np.median([abs(x) for _, x in known]):.2%}, {_worst(known)}")
    for name, is_allowed in (("E1", True), ("Tuned forbidden", False)):
        if own := [(one["ion"], x) for one in records for kind, x in one["rates"] if (kind == "E1") == is_allowed]:
            print(f"{name} rates, {len(own)}: median {np.median([abs(x) for _, x in own]):.1%}, {_worst(own)}")
    slowest, largest = (max(records, key=lambda one, key=key: one[key]) for key in ("seconds", "mb"))
    median = np.median([one["seconds"] for one in records])
    print(
        f"Median {median:.1f} s; {slowest['ion']} {slowest['seconds']:.0f} s; {largest['ion']} {largest['mb']:.0f} MB"
    )
    if baseline:
        report("The median ion", median, baseline, "Sr in the release", 0.5)
        report(slowest["ion"], slowest["seconds"], baseline, "Sr in the release", 10.0)


def draw(records, path):
    import matplotlib.pyplot as plt

    records = sorted(records, key=lambda one: (KINDS.index(survey.kind_of(one["ion"])), br.Atom(one["ion"]).Z))
    ax = plt.subplots(figsize=(13, 4), layout="constrained")[1]
    for n, kind in enumerate(KINDS):
        own = [(x, one) for x, one in enumerate(records) if survey.kind_of(one["ion"]) == kind]
        points = [(x, max(100 * abs(survey.Entry(*e).error), 1e-3)) for x, one in own for e in one["entries"][1:]]
        ax.plot(*np.reshape(points, (-1, 2)).T, "o", markersize=3, color=f"C{n}", label=kind)
    ax.set_xticks(range(len(records)), [one["ion"] for one in records], rotation=90, fontsize=7)
    ax.set(yscale="log", ylabel="error against NIST [%]", xlim=(-1, len(records)), title="The lowest ten levels")
    ax.grid(axis="y", color="0.9")
    ax.legend(frameon=False, loc="upper left", ncols=2, fontsize=9)
    plt.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("ions", nargs="*", default=list(dict.fromkeys(row["ion"] for row in rows("survey_levels"))))
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--release", type=Path)
    parser.add_argument("--figure", type=Path)
    given = parser.parse_args()
    given.folder.mkdir(exist_ok=True)
    print(f"CPU time on {machine()}")
    with ThreadPoolExecutor(given.workers) as pool:
        list(pool.map(lambda ion: _run(given.folder, ion), given.ions))
    every = [json.loads(file.read_text()) for file in sorted(given.folder.glob("*.json"))]
    summarize(every, given.release and seconds(given.release, 'br.levels("Sr", count=12)'))
    if given.figure:
        draw(every, given.figure)
