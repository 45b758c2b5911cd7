"""What a derivative of levels costs, in CPU time, and what it leaves out.

python benchmarks/derivatives.py [gradients] [parameters] [held]
"""

import functools
import itertools
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from timing import main, report, seconds

import bspline_rpa as br

warnings.simplefilter("ignore", br.PhysicsWarning)
_calls = itertools.count(1)


def _timed(function: Callable[[Any], Any], point: Any) -> float:
    """After a call that traces. Every call has new numbers, so that nothing is remembered."""
    return seconds(lambda: function(np.array(point) + 1e-6 * next(_calls)), repeats=2).cpu


def gradients(device: str | None) -> None:
    """By Z, c and the radius."""
    cases: dict[str, tuple[str, int, Any, Callable[[Any], Any]]] = {
        "MCDF energy": ("O2+", 5, br.MCDF("2s 2p"), lambda found: found.energy[3]),
        "MCDF hyperfine constant": ("N", 1, br.MCDF("2s 2p"), lambda found: br.hyperfine(found[0]).a_mhz),
        "MCDF rate": ("Fe13+", 2, br.MCDF("3s 3p"), lambda found: br.transitions(found).rate_per_s[0]),
        "MCRRPA energy": ("He", 4, br.MCRRPA(), lambda found: found.energy[3]),
        "CI energy": ("Li", 3, None, lambda found: found.energy[1]),
        "CI energy, for two electrons,": ("He", 3, None, lambda found: found.energy[1]),
        "CI energy, for many electrons,": ("O2+", 5, None, lambda found: found.energy[3]),
    }
    for what, (ion, count, method, read) in cases.items():

        def value(x: Any, ion: str = ion, own: tuple = (count, method), read: Any = read) -> Any:
            return read(br.levels(br.Atom(ion, Z=x[0], c=x[1], nucleus=br.Fermi(x[2])), *own, device=device))

        point = [(atom := br.Atom(ion)).Z, atom.c, max(atom.nucleus.rms_fm, 2.5)]
        report(f"gradient of the {what} of {ion}", _timed(jax.grad(value), point), _timed(value, point), "the value", 4)


def _in_gaussians(ion: str, count: int, read: Callable[[Any], Any], reach: float, **options: Any) -> Callable[..., Any]:
    def value(heights: Any, scale: Any = 1.0) -> Any:
        centres = np.linspace(0, reach, len(heights))
        atom = br.Atom(ion, potential=lambda r: jnp.exp(-((5 * (r[:, None] - centres) / reach) ** 2)) @ heights * scale)
        return read(br.levels(atom, count, **options))

    return value


def parameters(device: str | None) -> None:
    reads = {"energy": lambda found: found.energy[-1], "rate": lambda found: br.transitions(found, 1).rate_per_s[-1]}
    cases = ("MCDF", "O2+", 5, "energy"), ("CI", "Li", 3, "energy"), ("CI", "Li", 3, "rate"), ("CI", "O3+", 2, "rate")
    for what, ion, count, name in cases:
        value = _in_gaussians(
            ion, count, reads[name], 5, method=br.MCDF("2s 2p") if what == "MCDF" else None, device=device
        )
        few, many = (_timed(jax.grad(value), np.zeros(count)) for count in (2, 60))
        report(title := f"gradient of the {what} {name} of {ion} by 60 parameters", many, few, "2", 1.5)
        report(title, many, _timed(value, np.zeros(60)), "the value", 4)


def held(device: str | None) -> None:
    """The slopes of reverse mode, which holds Σ and the orbitals, against those of the whole calculation."""
    cases = (
        ("He", 4, 4.0),
        ("Na", 3, 6.0),
        ("Ca+", 5, 5.0),
        ("C2+", 5, 3.0),
        ("O3+", 8, 3.0),
        ("Si", 5, 6.0),
        ("Cl", 2, 4.0),
    )
    for ion, count, reach in cases:
        plain = br.levels(ion, count)
        line, turning = br.transitions(plain, 1).rate_per_s.argmax(), plain.J.argmax()

        def read(found: Any, line: int = line, turning: int = int(turning)) -> Any:
            rate, A = br.transitions(found, 1).rate_per_s[line], br.hyperfine(found[turning]).a_mhz
            return jnp.array([found.energy[1], found.energy[-1], rate, A, br.polarizability(found[0])])

        value, along = _in_gaussians(ion, count, read, reach, device=device), np.linspace(0, 1, 12)
        ours = jax.jvp(value, (0 * along,), (along,))[1]
        whole = jax.jvp(functools.partial(value, along), (0.0,), (1.0,))[1]
        names = "first level", "last level", "strongest rate", "A", "alpha"
        print(ion, *(f"{name} {x:+.1e};" for name, x in zip(names, ours / whole - 1, strict=True)), flush=True)


if __name__ == "__main__":
    main(gradients, parameters, held)
