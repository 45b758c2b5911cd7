"""Radiative recombination against Badnell's fits, at 1e4 to 1e7 K: the table of tests/README.md.

python benchmarks/recombination.py
"""

import csv
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from timing import machine

import bspline_rpa as br

POWERS = np.arange(4, 8)
SEQUENCES = "bare", "H-like", "He-like", "Li-like", "Be-like", "B-like", "C-like"


def main() -> None:
    print(f"CPU time on {machine()}")
    found = defaultdict(list)
    with (Path(__file__).parents[1] / "tests" / "reference" / "recombination.csv").open() as file:
        for row in csv.DictReader(file):
            start = time.process_time()
            rates = br.recombination(row["ion"], 10.0**POWERS).radiative_cm3_s
            cpu = time.process_time() - start
            for power, rate in zip(POWERS, rates, strict=True):
                error = rate / float(row[f"alpha_1e{power}K"]) - 1
                found[int(row["electrons"])].append((abs(error), f"{error:+.1%} ({row['ion']}, 1e{power} K)", cpu))
    for electrons, own in sorted(found.items()):
        sizes, _, times = zip(*own, strict=True)
        print(f"{SEQUENCES[electrons]}: worst {max(own)[1]}, median {np.median(sizes):.1%}, {max(times):.1f} s")


if __name__ == "__main__":
    main()
