"""CPU time of "full" against "df+rpa" for three states of Ra+: `OMP_NUM_THREADS=1 python benchmarks/radium.py`."""

import json
import sys

from ampsci import OUR_RADIUM, timed
from timing import machine, report, run


def main() -> None:
    def ours(level: str) -> tuple[list[float], float]:
        return json.loads(run([sys.executable, "-c", OUR_RADIUM, level]))

    print(f"CPU time on {machine()}", flush=True)
    _, baseline = timed(lambda: ours("df+rpa"), repeats=3)
    (_, peak), cpu = timed(lambda: ours("full"), repeats=2)
    report('Ra+ 7s, 7p1/2 and 7p3/2 at "full", with start-up', cpu, baseline, '"df+rpa"', 8)
    report("Its peak memory", peak / 1e9, 8, "the limit", 1, "GB")


if __name__ == "__main__":
    main()
