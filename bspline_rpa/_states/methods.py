"""The three methods. A set of levels is made by one of them, and its properties follow it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

from .._atom.atom import Atom
from .._atom.designations import parse_configuration
from .._atom.shells import Shell, limits_of, parse_shells, spell, subshells
from .._basis.splines import LARGEST_SIZE
from .._errors import InputError, flag, integer, one_of
from .._mbpt.core import closed_shells
from .._mbpt.partial_waves import ALL_ORDER, SCREENED, SECOND_ORDER, PartialWaves

AUTO, FROZEN = "auto", "frozen"
CORES = AUTO, FROZEN, SECOND_ORDER, ALL_ORDER, SCREENED
_LARGEST_L = 16


class Method(str):
    """It is also the word that `Levels.method` has always been, so that programs which compare with that still work."""

    _word: ClassVar[str]

    def __new__(cls, *_: Any, **__: Any) -> Self:
        return super().__new__(cls, cls._word)

    def __eq__(self, other: object) -> bool:
        return repr(self) == repr(other) if isinstance(other, Method) else self._word == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self._word)

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value != getattr(type(self), name))
        return f"{type(self).__name__}({', '.join(given)})"

    def _set(self, name: str, check: Any, *limits: Any) -> None:
        """One spelling for each value. None stays."""
        if (value := getattr(self, name)) is not None or getattr(type(self), name) is not None:
            object.__setattr__(self, name, check(name, value, *limits))


def spelled(name: str, shells: Any) -> str:
    return str(limits_of(shells) or spell(parse_shells(shells, name)))


def _references(name: str, given: object) -> str | tuple[str, ...]:
    if not isinstance(given, list | tuple):
        return spelled(name, given)
    if not given or not all(isinstance(one, str) and parse_configuration(one) for one in given):
        raise InputError(f'references must be shells, as "3s 3p", or a list of configurations, not {given!r}.')
    return tuple(given)


@dataclass(frozen=True, eq=False, repr=False)
class MCDF(Method):
    """Multiconfiguration Dirac-Fock, as in GRASP: CI in a complete active space, with optimized orbitals.

    `active` names its shells, as "2s 2p" or "n<=3", and is by default the valence complex. The orbitals make the mean
    energy of the returned levels stationary, with weights 2J + 1.
    """

    _word = "mcdf"
    active: str | None = None

    def __post_init__(self) -> None:
        self._set("active", spelled)


@dataclass(frozen=True, eq=False, repr=False)
class MCRRPA(Method):
    """A ground level of J=0 and the roots of MΞ = ωΩΞ about it (Huang and Johnson, Phys. Rev. A 25, 634 (1982)).

    `active` is the active space of the ground level; without one this is the RRPA. `frozen` names shells that are not
    excited, or is "core". `tamm_dancoff` drops the de-excitations, which gives the MCTD.
    """

    _word = "mcrrpa"
    active: str | None = None
    _: KW_ONLY
    frozen: str | None = None
    tamm_dancoff: bool = False

    def __post_init__(self) -> None:
        self._set("active", spelled)
        self._set("tamm_dancoff", flag)


@dataclass(frozen=True, eq=False, repr=False)
class CI(Method):
    """CI with up to `external` = 2 electrons in the whole basis, and the self-energy Σ for the core.

    `references` are the shells or the list of configurations that they leave: by default every configuration that
    lies among the levels. One or two valence electrons are all in the whole basis, and need none.
    `core` is "frozen", "second-order" or "all-order" (coupled cluster). "auto" is all-order for two electrons and
    for one whose correlation is strong, and else second-order.
    One electron also has "screened": second order, with the core's RPA inside Σ.
    `l_max` is the highest partial wave, and those beyond it are added unless `extrapolate` is off.
    `shells` are those of the core that are correlated, by default all. With `orbitals`, each pair excitation of one
    electron has only so many optimized pairs of orbitals, as in the many-body MCDF of Andriessen et al. (1992).

    >>> CI(core="second-order", shells="6sp")
    CI(core='second-order', shells='6s 6p')
    """

    _word = "valence"
    references: str | Sequence[str] | None = None
    external: int = 2
    core: str = AUTO
    l_max: int | None = None
    _: KW_ONLY
    extrapolate: bool = True
    shells: str | None = None
    orbitals: int | None = None

    def __post_init__(self) -> None:
        self._set("references", _references)
        self._set("external", integer, 0, 2)
        self._set("core", one_of, CORES)
        self._set("l_max", integer, 0, _LARGEST_L)
        self._set("extrapolate", flag)
        self._set("shells", lambda name, shells: spell(parse_shells(shells, name)))
        self._set("orbitals", integer, 1, LARGEST_SIZE)
        if self.orbitals and self.core in (FROZEN, ALL_ORDER):
            raise InputError(f"Correlation orbitals belong to second order, not to this core ({self.core}): drop them.")

    def _with_core(self, core: str) -> "CI":
        return dataclasses.replace(self, core=core)

    @property
    def _reference_shells(self) -> set[Shell]:
        if isinstance(self.references, str):
            return set() if limits_of(self.references) else set(parse_shells(self.references, "references"))
        listed = (shell for one in self.references or () for shell in parse_configuration(one) or ())
        return {shell for n, l, count in listed if count < 4 * l + 2 for shell in subshells(n, l)}


def check_method(method: object) -> Method | None:
    if method is not None and not isinstance(method, Method):
        raise InputError(f"method must be None or one of br.CI(), br.MCDF() and br.MCRRPA(), not {method!r}.")
    return method


def waves_of(atom: Atom, states: tuple[Shell, ...], method: CI) -> PartialWaves | None:
    """For these states of the last electron of the atom. None where nothing is correlated."""
    core = closed_shells(atom)
    shells = core if method.shells is None else parse_shells(method.shells, "shells")
    if absent := set(shells) - set(core):
        raise InputError(f"{spell(absent)} is not in the core of {atom.name}: choose from {spell(core) or 'none'}.")
    if not shells or method.core == FROZEN:
        return None
    highest = max(shell.l for shell in shells + states)
    l_max = min(highest + 5, _LARGEST_L) if method.l_max is None else method.l_max
    shared = max(2, *(shell.l for shell in shells)) + 5 if method.l_max is None else None  # what a d electron needs
    asymptotic = l_max >= highest + 3
    if method.extrapolate and not asymptotic:
        raise InputError(f"Extrapolation needs l_max ≥ {highest + 3} here: raise l_max or turn extrapolation off.")
    return PartialWaves(shells, l_max, method.extrapolate, asymptotic, method.core, method.orbitals, shared)
