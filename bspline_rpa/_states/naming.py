"""The names of levels, in LS coupling or in jj where that is purer, and finding a level by its name."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._atom.shells import LETTERS, Shell, in_order
from .._ci.labels import Label, distinct, label_of, leading_terms
from .._ci.space import Space
from .._ci.states import configurations
from .._ci.terms import number_of
from .._errors import InputError, suggestion
from .._mcdf.energy import evaluate
from .search import Found, occupied_by
from .space import j_text
from .survey import ROUGH, Root, roots_of

_LAST_TWO = re.compile(r"([0-9][a-z])([0-9][a-z])(?=[0-9][A-Z])")
_PURER = 0.05  # by which the weight in jj must exceed that in LS
_TERM = re.compile(r"[\^{]*[0-9]+}?[A-Z][O*°^_{}]*[0-9]+(/2)?}?")


class Name(NamedTuple):
    shown: Label
    ls: Label

    @property
    def term(self) -> str:
        """The LS term without its J."""
        return self.ls.term.rstrip("0123456789/")


def _spectroscopic(found: Found) -> list[Root]:
    """The levels on orbitals that deserve their n. Natural orbitals that are about equally full are any mixture."""
    model, state, spinors = found.solution.model, found.solution.state, found.spinors
    space, roots = model.space, roots_of(model.levels, found.solution.energies, state.vectors)
    held, turned = occupied_by(space, roots) & (np.arange(len(space.kappa)) >= len(space.core)), state.expansion.copy()
    for kappa, energies in zip(spinors.kappa, spinors.energies, strict=True):
        if len(a := np.flatnonzero(held & (space.kappa == kappa))) > 1:
            turned[a] = np.linalg.eigh((turned[a] * energies) @ turned[a].T)[1].T @ turned[a]
    if np.array_equal(turned, state.expansion):
        return roots
    return roots_of(model.levels, found.solution.energies, evaluate(model, spinors, turned, (), ROUGH).vectors)


def subshell(shell: Shell, electrons: int) -> str:
    return shell.nl + ("" if shell.l == 0 else "-" if shell.kappa > 0 else "+") + f"{electrons}" * (electrons > 1)


def jj_label(electrons: Mapping[Shell, int], J: float, weight: float) -> Label:
    """As GRASP writes it: 2p- has j = 1/2 and 2p+ has j = 3/2."""
    words = [subshell(shell, electrons[shell]) for shell in in_order(electrons) if electrons[shell]]
    return Label(" ".join(words), f"J={j_text(J)}", min(float(weight), 1.0))


def _jj(space: Space, closed: Sequence[Shell], root: Root) -> list[Label]:
    counts, configuration = configurations(space, root.symmetry)
    weights, full = np.bincount(configuration, root.vector**2, len(counts)), {shell: shell.size for shell in closed}
    return [
        jj_label(full | dict(zip(space.active, counts[i].tolist(), strict=True)), root.symmetry.J, weights[i])
        for i in np.argsort(-weights)[:3]
    ]


def names_of(found: Found) -> tuple[Name, ...]:
    space, roots = found.solution.model.space, _spectroscopic(found)
    closed = [shell for shell in found.model.space.active if shell in space.core]
    choices = [
        [
            label_of(found.model.space, own, term, root.symmetry.J, weight)
            for own, term, weight in _terms(space, closed, root)
        ]
        for root in roots
    ]
    ls, jj = distinct(choices), distinct([_jj(space, closed, root) for root in roots])
    return tuple(map(purer, ls, jj))


def purer(ls: Label, jj: Label) -> Name:
    return Name(jj if jj.weight > ls.weight + _PURER else ls, ls)


def _terms(space: Space, closed: Sequence[Shell], root: Root) -> list[tuple]:
    """With the full shells of the user's active space written out, so that a name is the same in any selection."""
    terms, full = (
        leading_terms(space, root.symmetry, root.vector),
        [number_of(s) for s in closed for _ in range(s.size)],
    )
    return [(tuple(sorted([*own, *(n for n in full if n not in own)])), term, weight) for own, term, weight in terms]


def cut_terms(names: Sequence[Name]) -> list[str]:
    """The well-defined LS terms that lack some of their levels."""
    present = Counter((name.ls.configuration.partition("(")[0], name.term) for name in names)
    pure = {(name.ls.configuration.partition("(")[0], name.term) for name in names if name.ls.weight > 0.5}
    sizes = {term: min(int(term[:-1]), 2 * LETTERS.index(term[-1].lower()) + 1) for _, term in present}
    return [" ".join(key) for key, count in present.items() if key in pure and count % sizes[key[1]]]


def whole_terms(names: Sequence[Name]) -> int:
    """The largest number of the lowest levels that cuts no term."""
    return next(n for n in range(len(names), -1, -1) if not cut_terms(names[:n]))


def _plain(name: str) -> str:
    """Without what differs between writers: spaces, dots, marks of parity, raised digits and occupations of 1."""
    *shells, term = unicodedata.normalize("NFKC", name).replace("⁄", "/").split() or [""]
    if shells and _TERM.fullmatch(term.upper()):
        shells, term = [word.lower() for word in shells], term.upper()
    text = re.sub(r"(?<=[0-9][a-z])\^?1(?=[ .])", "", " ".join([*shells, term]))
    return re.sub(r"(?<=[0-9][A-Z])[oO]", "", re.sub(r"[\s.^*°_{}$]", "", text))


def has_term(name: str) -> bool:
    """Whether it ends as "5s5p 3P1" and "2p+ J=3/2" do, or else names an orbital."""
    return bool(re.search(r"[0-9][A-Z][0-9/]+$|J=", _plain(name)))


def fitting(names: Sequence[Name], wanted: str) -> list[int]:
    """The levels that may be meant. Inner shells may be added or left out."""
    text, spellings = _plain(wanted), [{_plain(str(label)) for label in name} for name in names]
    spellings = [own | {_LAST_TWO.sub(r"\2\1", one) for one in own} for own in spellings]  # 4d5s is NIST's 5s4d
    fits = [i for i, own in enumerate(spellings) if text in own]
    fits = fits or [i for i, own in enumerate(spellings) if text and any(one.endswith(text) for one in own)]
    return fits or [i for i, own in enumerate(spellings) if any(_adds_closed_shells(text, one) for one in own)]


def number_named(names: Sequence[Name], wanted: str) -> int:
    if len(fits := fitting(names, wanted)) == 1:
        return fits[0]
    labels = [str(name.shown) for name in names]
    if fits:
        raise InputError(f"{wanted!r} fits several levels: write {' or '.join(labels[i] for i in fits)}.")
    raise InputError(f"No level is called {wanted!r}.{suggestion(wanted, labels) or ' See the labels.'}")


def _adds_closed_shells(text: str, label: str) -> bool:
    return text.endswith(label) and bool(re.fullmatch(r"(?:[1-9](?:s2|p6|d10|f14))+", text.removesuffix(label)))
