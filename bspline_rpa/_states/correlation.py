"""Which excitations of the core count as its correlation with the electrons outside it."""

from dataclasses import dataclass

from .._atom.atom import Atom
from .._atom.shells import Shell, parse_shells, spell
from .._basis.splines import LARGEST_SIZE
from .._errors import InputError, flag, integer
from .._mbpt.core import closed_shells
from .._mbpt.partial_waves import PartialWaves
from .._mbpt.terms import is_correlated

_LARGEST_L = 16


@dataclass(frozen=True)
class Correlation:
    """Which pair excitations count: those out of the core `shells` (None for all) into waves up to `l_max`.

    By default `l_max` is five above the highest occupied l, and the waves beyond it are extrapolated.
    That needs three above it; with fewer, the error of a result is NaN. The level "full" has the `screening`
    of these excitations by the core, unless it is turned off.

    With `orbitals`, each pair excitation has only so many optimized pairs of correlation orbitals in place of the
    whole basis. That is the many-body MCDF of Andriessen et al., who have one pair and no screening.

    >>> Correlation("6s 6p", l_max=4, extrapolate=False)
    Correlation(shells='6s 6p', l_max=4, extrapolate=False, screening=True, orbitals=None)
    """

    shells: str | None = None
    l_max: int | None = None
    extrapolate: bool = True
    screening: bool = True
    orbitals: int | None = None

    def __post_init__(self) -> None:
        if self.shells is not None:
            object.__setattr__(self, "shells", spell(parse_shells(self.shells, "shells")))
        if self.l_max is not None:
            object.__setattr__(self, "l_max", integer("l_max", self.l_max, 0, _LARGEST_L))
        if self.orbitals is not None:
            object.__setattr__(self, "orbitals", integer("orbitals", self.orbitals, 1, LARGEST_SIZE))
        for name in ("extrapolate", "screening"):
            object.__setattr__(self, name, flag(name, getattr(self, name)))


def check_correlation(correlation: object) -> Correlation | None:
    if correlation is not None and not isinstance(correlation, Correlation):
        raise InputError(f"correlation must be None or a Correlation(shells, l_max, extrapolate), not {correlation!r}.")
    return correlation


def waves_of(atom: Atom, states: tuple[Shell, ...], level: str, correlation: object) -> PartialWaves | None:
    correlation = check_correlation(correlation)
    if correlation is not None and not is_correlated(level):
        raise InputError(f'The level "{level}" has no correlation to restrict: use "brueckner" or a higher level.')
    chosen, core = correlation or Correlation(), closed_shells(atom)
    shells = core if chosen.shells is None else parse_shells(chosen.shells, "shells")
    if absent := set(shells) - set(core):
        raise InputError(f"{spell(absent)} is not in the core of {atom.name}: choose from {spell(core) or 'none'}.")
    if not (shells and is_correlated(level)):
        return None
    highest = max(shell.l for shell in shells + states)
    l_max = min(highest + 5, _LARGEST_L) if chosen.l_max is None else chosen.l_max
    asymptotic = l_max >= highest + 3
    if chosen.extrapolate and not asymptotic:
        raise InputError(f"Extrapolation needs l_max ≥ {highest + 3} here: raise l_max or turn extrapolation off.")
    return PartialWaves(
        shells,
        l_max,
        chosen.extrapolate,
        asymptotic,
        "screened" if chosen.screening and level == "full" else "second-order",
        chosen.orbitals,
    )
