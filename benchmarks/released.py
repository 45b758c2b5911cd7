"""Small calculations beside the same ones in another checkout, such as that of the last release.

OMP_NUM_THREADS=1 python benchmarks/released.py PATH_TO_CHECKOUT

Each runs in a new process, turn and turn about. The least CPU time of five counts, without the import.
"""

import sys
from pathlib import Path

from timing import machine, report, run

SAME_THEORY = (
    'br.ground_state("Be", "2s 2p")',
    'br.excitations(br.ground_state("Be", "2s 2p"))',
    'br.polarizability(br.ground_state("Ne"), [0.0, 0.3])',
    'br.c6(br.ground_state("He"))',
    'br.transitions(br.ground_state("Ar16+"))',
    'br.sensitivities(br.ground_state("Al+", "3s 3p"), "M0", 1)',
    'br.photoionization(br.ground_state("He"), [1.0, 2.0])',
    'br.hyperfine("Na", "3s", "df+rpa")',
    'br.hyperfine("Li", "2s", "full")',
    'br.transitions(br.levels("O2+", "2s 2p", 5))',
    'br.levels("Na", breit=False, qed=False, recoil=False)',
    'br.levels("K", count=3, correlation=br.Correlation(screening=False))',
    'br.levels("He", count=3, correlation=br.Correlation())',
)
NEW_DEFAULT = (
    'br.levels("Na")',
    'br.levels("K", count=3, breit=False, qed=False, recoil=False)',
    'br.hyperfine("Na", "3s")',
    'br.levels("N3+")',
    'br.levels("Fe XIV", breit=True, qed=True)',
)


def seconds(checkout: Path, call: str) -> float:
    start = "import time, jax, bspline_rpa as br; jax.numpy.ones(1); t = time.process_time()"
    return float(run([sys.executable, "-c", f"{start}; {call}; print(time.process_time() - t)"], cwd=checkout))


if __name__ == "__main__":
    print(machine())
    checkouts = Path(__file__).parents[1], Path(sys.argv[1])
    for call in sys.argv[2:] or (*SAME_THEORY, *NEW_DEFAULT):
        times = [[seconds(checkout, call) for checkout in checkouts] for _ in range(2 if call in NEW_DEFAULT else 5)]
        report(call, *map(min, zip(*times, strict=True)), "the other checkout", 1.1)
