"""An energy as a sum over the terms of the Hamiltonian. Each is what it adds to those before it, solved anew."""

import itertools

import numpy as np

from .. import units
from .._atom.corrections import Corrections
from .._io import plots
from .._io.table import Column, Table
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._numerics.progress import report
from .._states.calculation import calculation
from .._states.result import Result, result
from .shift_subjects import Source, subject_of

_TERMS = "coulomb", "breit", "retardation", "self_energy", "vacuum_polarization", "recoil"


@result
class EnergyBreakdown(Result):
    """Terms in hartree that add up to `total`. `retardation` is the frequency dependence of the Breit interaction.

    For levels these are total energies, and the table counts from the lowest level.
    """

    source: Source
    coulomb: Array
    breit: Array
    retardation: Array
    self_energy: Array
    vacuum_polarization: Array
    recoil: Array

    @property
    def labels(self) -> tuple[str, ...]:
        return subject_of(self.source).labels

    @property
    def total(self) -> Array:
        return subject_of(self.source).energy

    def _in_ev(self) -> dict[str, Array]:
        subject, values = subject_of(self.source), {name: getattr(self, name) for name in (*_TERMS, "total")}
        return {name: (x - x[0] * (subject.from_lowest and len(x) > 1)) / units.eV for name, x in values.items()}

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """What each term adds to the Coulomb energy of the last state."""
        ax, terms = plots.axes(ax, f"{self._table().heading[0]}, {self.labels[-1]}", "energy [eV]", ""), self._in_ev()
        return plots.bars(ax, {name.replace("_", " "): terms[name][-1] for name in _TERMS[1:]})

    def _table(self) -> Table:
        subject, titles = (
            subject_of(self.source),
            ("Coulomb", "Breit", "retardation", "self-energy", "vacuum", "recoil", "total"),
        )
        terms = zip(self._in_ev().items(), titles, strict=True)
        columns = (Column(f"{name}_ev", title, "eV", values, ".6f") for (name, values), title in terms)
        what = "terms of the energies" + " above the lowest" * (subject.from_lowest and len(subject.labels) > 1)
        return Table(
            subject.heading(what), (Column("state", "state", "", subject.labels), *columns), subject.facts, "terms"
        )


@calculation
def energy_breakdown(ground: Source, *, device: Device = None) -> EnergyBreakdown:
    """The breakdown of each energy, for the result of `levels`, `excitations` or `ground_state`.

    A term that the calculation did not have is zero.

    >>> from bspline_rpa import levels, units
    >>> terms = energy_breakdown(levels("U91+", 1))
    >>> print(f"{terms.self_energy[0] / units.eV:.0f} {terms.vacuum_polarization[0] / units.eV:.0f}")
    354 -88
    """
    subject = subject_of(ground)
    breit, (retarded, self_energy, vacuum, *_) = subject.breit, (whole := subject.atom._corrections)
    steps = itertools.accumulate(([retarded and breit], [self_energy], [vacuum]))
    stages = [(Corrections(), False), (Corrections(), breit), *((Corrections(*step), breit) for step in steps)]
    known = {(whole._replace(retardation=retarded and breit), breit): subject.energy}
    for name, stage in zip(_TERMS, stages, strict=False):
        if stage not in known:
            report(f"energies up to the term {name}")
            known[stage] = subject.moved(subject.atom._with(**stage[0]._asdict()), stage[1])
    return EnergyBreakdown(ground, *np.diff([*map(known.get, stages), subject.energy], axis=0, prepend=0))
