"""What a derivative of levels costs, in CPU time, and what it leaves out.

python benchmarks/derivatives.py [gradients] [parameters] [held]
"""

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
    }
    for what, (ion, count, method, read) in cases.items():

        def value(x: Any, ion: str = ion, own: tuple = (count, method), read: Any = read) -> Any:
            return read(br.levels(br.Atom(ion, Z=x[0], c=x[1], nucleus=br.Fermi(x[2])), *own, device=device))

        point = [(atom := br.Atom(ion)).Z, atom.c, max(atom.nucleus.rms_fm, 2.5)]
        report(f"gradient of the {what} of {ion}", _timed(jax.grad(value), point), _timed(value, point), "the value", 4)


def _in_gaussians(ion: str, count: int, method: Any, device: str | None = None) -> Callable[[Any], Any]:
    def energy(heights: Any, scale: Any = 1.0) -> Any:
        centres = np.linspace(0, 6, len(heights))
        atom = br.Atom(ion, potential=lambda r: jnp.exp(-((r[:, None] - centres) ** 2)) @ heights * scale)
        return br.levels(atom, count, method, device=device).energy[-1]

    return energy


def parameters(device: str | None) -> None:
    for what, *case in (("MCDF", "O2+", 5, br.MCDF("2s 2p")), ("CI", "Li", 3, None)):
        few, many = (_timed(jax.grad(_in_gaussians(*case, device)), np.zeros(count)) for count in (2, 60))
        report(f"gradient of the {what} energy of {case[0]} by 60 parameters", many, few, "2", 1.5)


def held(device: str | None) -> None:
    """The slope of the highest level with Σ and the orbitals held, against that of the whole calculation."""
    for ion, count in (("Na", 3), ("Be", 4), ("O2+", 5)):
        energy = _in_gaussians(ion, count, None, device)
        slopes, along = jax.grad(energy)(np.zeros(7)), np.linspace(1, 0, 7)
        whole = jax.grad(energy, 1)(along, 0.0)
        print(f"{ion}: {slopes @ along:.6g} for {whole:.6g}, off by {abs(slopes @ along / whole - 1):.1e}", flush=True)


if __name__ == "__main__":
    main(gradients, parameters, held)
