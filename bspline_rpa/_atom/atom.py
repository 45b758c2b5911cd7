"""An atom or ion: its nucleus, its electrons and the speed of light."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

from .. import units
from .._deferred import accepts_tracers
from .._errors import InputError, integer, one_of, positive
from .configuration import parse_core
from .corrections import Corrections
from .elements import ELEMENTS, Radius, radius_of
from .moments import Moments, given_moments, published_moments
from .names import agree, parse_ion
from .nucleus import Nucleus, Point, Uniform, default_nucleus
from .potential import Potential, on_mesh
from .shells import spell

_LARGEST_C = 1e6
_QED_UP_TO = 120.5 / units.c  # Z/c
_PLAIN = Corrections()


def _optional(name: str, value: object, low: int, high: int) -> int | None:
    return None if value is None else integer(name, value, low, high)


@accepts_tracers(potential=on_mesh)
@dataclass(frozen=True, init=False, repr=False)
class Atom:
    """An atom or ion, by name or by `Z`, with a `charge` or a number of `electrons`.

    `isotope` is the mass number, by default the commonest; it sets the radius of the default Fermi
    `nucleus`. `core` states the closed shells, such as "[Ar] 3d", where the usual filling is not
    the one wanted. `c` is the speed of light. `Z` need not be whole: the nearest element then gives
    the name, the isotope and the shells. `potential` is a function of an array of radii in bohr, written with
    `jax.numpy`, that gives more potential energy for each electron in hartree.

    A natural isotope brings its `spin`, its magnetic `moment` in nuclear magnetons and its `quadrupole_barn`.
    Give them for any other, or to replace these.

    >>> Atom("Fe22+") == Atom("Fe XXIII") == Atom("iron", charge=22) == Atom(Z=26, electrons=4)
    True
    >>> Atom("Xe", nucleus=Point())
    Atom('Xe', nucleus=Point())
    """

    Z: float
    electrons: int
    isotope: int
    nucleus: Nucleus
    c: float
    core: str | None
    potential: Potential | None
    _corrections: Corrections
    _given_moments: Moments | None

    def __init__(
        self,
        name: str | None = None,
        *,
        charge: int | None = None,
        Z: float | None = None,
        electrons: int | None = None,
        isotope: int | None = None,
        nucleus: Nucleus | None = None,
        c: float = units.c,
        core: str | None = None,
        potential: Callable[[Any], Any] | None = None,
        spin: float | str | None = None,
        moment: float | None = None,
        quadrupole_barn: float | None = None,
        _corrections: Corrections = _PLAIN,
        _given_moments: Moments | None = None,
    ) -> None:
        named, named_charge, named_isotope = (None, None, None) if name is None else parse_ion(name)
        Z = None if Z is None else positive("Z", Z)
        if (element := agree("element", named, Z and integer("Z", round(Z), 1, len(ELEMENTS)))) is None:  # type: ignore[arg-type]
            raise InputError('No element is given: write Atom("Be") or Atom(Z=4).')
        counted = None if electrons is None else element - integer("electrons", electrons, 1, 999)
        charge = agree("charge", named_charge, _optional("charge", charge, -999, 999), counted) or 0
        isotope = agree("isotope", named_isotope, _optional("isotope", isotope, 1, 999))
        isotope = integer("isotope", isotope or ELEMENTS[element].mass_number, element, 3 * element + 8)
        fields: dict[str, Any] = {"electrons": element - charge, "isotope": isotope, "c": positive("c", c)}
        fields["Z"] = element if Z in (None, element) else Z
        fields["nucleus"] = nucleus_of("fermi", element, isotope) if nucleus is None else nucleus
        fields["core"] = None if core is None else spell(parse_core(core))
        fields["potential"], fields["_corrections"] = on_mesh(potential), _corrections
        fields["_given_moments"] = given_moments(element, isotope, spin, moment, quadrupole_barn) or _given_moments
        for field, value in fields.items():
            object.__setattr__(self, field, value)
        self._check()

    def _check(self) -> None:
        symbol = ELEMENTS[self._element].symbol
        if self.electrons < 1:
            raise InputError(f"A charge of {self.charge} leaves {symbol} no electron: keep it below {self._element}.")
        if self.charge < -1:
            raise InputError(f"No free atom binds {-self.charge} extra electrons: use a charge of -1 or more.")
        if not isinstance(self.nucleus, Nucleus):
            raise InputError(f"nucleus must be Point(), Uniform(rms_fm) or Fermi(rms_fm), not {self.nucleus!r}.")
        if self.c <= self.Z and isinstance(self.nucleus, Point):
            raise InputError(
                f"A point nucleus with Z = {self.Z} ≥ c = {self.c:g} has no 1s state: "
                "use a finite nucleus or a larger c."
            )
        if not self.Z / 1.1 <= self.c <= _LARGEST_C:
            raise InputError(
                f"c = {self.c:g} is out of range for {symbol}: keep it above Z/1.1, where 1s is clear of the "
                f"negative-energy states, and below {_LARGEST_C:g}, where round-off outweighs relativity."
            )
        if self._corrections.qed and not self._has_qed:
            raise InputError(
                f"The self-energy is known up to Z/c = {_QED_UP_TO:.3f}, which is Z = 120 at the true c, and not "
                f"for {self.Z / self.c:.3f}: use a larger c, or drop qed."
            )

    def _corrected(self, qed: object, recoil: object) -> "Atom":
        return replace(self, _corrections=Corrections.of(self._element, self.isotope, qed, recoil))

    def _with(self, **corrections: Any) -> "Atom":
        """A copy with some fields of `Corrections` replaced."""
        return replace(self, _corrections=self._corrections._replace(**corrections))

    @property
    def _has_qed(self) -> bool:
        """Whether the self-energy is known for it."""
        return self.Z / self.c <= _QED_UP_TO

    @property
    def _element(self) -> int:
        return round(self.Z)

    @property
    def _residual_charge(self) -> float:
        """The asymptotic charge that one electron sees."""
        return self.Z - self.electrons + 1

    @property
    def charge(self) -> int:
        return self._element - self.electrons

    @property
    def _moments(self) -> Moments | None:
        return self._given_moments or published_moments(self._element, self.isotope)

    @property
    def spin(self) -> float | None:
        """Of the nucleus. None where it is not known."""
        return self._moments.spin if self._moments else None

    @property
    def moment(self) -> float | None:
        return self._moments.moment if self._moments else None

    @property
    def quadrupole_barn(self) -> float | None:
        return self._moments.quadrupole_barn if self._moments else None

    @property
    def name(self) -> str:
        size = str(abs(self.charge)) if abs(self.charge) > 1 else ""
        return ELEMENTS[self._element].symbol + size + "+" * (self.charge > 0) + "-" * (self.charge < 0)

    @property
    def _field(self) -> str:
        """The corrections, the nucleus and the external potential, as text for a heading."""
        further = f"further potential {self.potential.digest}" if self.potential else ""
        return "; ".join(filter(None, (str(self._corrections), str(self.nucleus), further)))

    @property
    def _facts(self) -> dict[str, Any]:
        nucleus = {"model": type(self.nucleus).__name__.lower(), **asdict(self.nucleus)}
        more = {"potential": self.potential and self.potential.digest}
        options = {"qed": self._corrections.qed, "recoil": self._corrections.recoil}
        return {"nucleus": nucleus, "c_au": self.c} | {name: x for name, x in (more | options).items() if x}

    def __repr__(self) -> str:
        plain = Atom(self.name)
        fields = "Z", "isotope", "nucleus", "c", "core", "potential"
        changed = [f for f in fields if getattr(self, f) != getattr(plain, f)]
        changed += ["spin", "moment", "quadrupole_barn"] if self._given_moments else []
        return f"Atom({', '.join([repr(self.name), *(f'{f}={getattr(self, f)!r}' for f in changed)])})"


def nucleus_of(kind: str, Z: int, isotope: int, rms_fm: float | None = None) -> Nucleus:
    """The nuclear model of this name, by default with the radius of the isotope."""
    radius = radius_of(ELEMENTS[Z].symbol, isotope) if rms_fm is None else Radius(rms_fm, False)
    kind = one_of("nucleus", kind, ("fermi", "uniform", "point"))
    if kind == "point":
        return Point()
    return Uniform(radius.rms_fm, estimated=radius.estimated) if kind == "uniform" else default_nucleus(*radius)
