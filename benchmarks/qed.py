"""What `qed=True` costs, as CPU time against the same call without it: `python benchmarks/qed.py [NAME ...]`."""

import functools
import gc

from timing import main, report, seconds

import bspline_rpa as br

TARGET = 1.3
# What belongs to one atom or one grid. Angular tables and compiled kernels stay, as they do along a sequence.
_PER_ATOM = "bspline_rpa._basis", "bspline_rpa._mcdf.solve", "bspline_rpa._mbpt"


def compare(what, call, repeats=5):
    """The two take turns, so that a busy machine slows both."""
    for qed in (False, True):
        call(qed=qed)
    wrappers = (one for one in gc.get_objects() if isinstance(one, functools._lru_cache_wrapper))
    caches = [one for one in wrappers if one.__module__.startswith(_PER_ATOM) and one.cache_info().maxsize]

    def afresh(qed):
        for cache in caches:
            cache.cache_clear()
        return seconds(functools.partial(call, qed=qed), 1, warm_up=False).cpu

    plain, with_qed = map(min, zip(*([afresh(False), afresh(True)] for _ in range(repeats)), strict=True))
    report(what, with_qed, plain, "no QED", TARGET)


def ground(device):
    for ion, active, breit in (
        ("U90+", None, False),
        ("U90+", None, True),
        ("Fe22+", "2s 2p", True),
        ("Xe", None, True),
    ):
        call = functools.partial(br.ground_state, ion, active, breit, device=device)
        compare(f"ground state of {ion}{' with Breit' * breit}", call)


def lines(device):
    compare("lines of U88+", lambda qed: br.excitations(br.ground_state("U88+", "2s 2p", True, qed=qed, device=device)))


def levels(device):
    for ion, active, count in (("Ar13+", "2s 2p", 2), ("Fe13+", "3s 3p 3d", 12), ("U89+", None, 3)):
        compare(
            f"levels of {ion}",
            functools.partial(br.levels, ion, count, active and br.MCDF(active), breit=True, device=device),
            3,
        )


def valence(device):
    compare("1s of U91+", functools.partial(br.valence_state, "U91+", "1s"))
    compare("hyperfine constant of Cs", functools.partial(br.hyperfine, "Cs", "6s", "df+rpa", device=device), 3)


if __name__ == "__main__":
    main(ground, lines, levels, valence)
