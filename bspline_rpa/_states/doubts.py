"""What the user is told of an unstable reference, of lost levels, and of roots that the theory cannot give."""

from collections.abc import Iterable

from .. import units
from .._atom.configuration import next_shells
from .._atom.shells import spell
from .._errors import USE_LEVELS, warn
from .._numerics.arrays import Array
from .._response.open_shell import OpenShell
from .._response.trust import Verdict
from .ground import GroundState
from .lines import Lines


def lost_energies(lines: Lines, verdict: Verdict) -> list[float]:
    """Where the levels without a root lie: as CI has it, or else at the real part of an irregular root.

    The irregular roots of weakly occupied orbitals stand for no level. They lie above the threshold, or else the
    active space holds all the low levels of a closed shell, and CI tells which are lost.
    """
    if not verdict.shell and not _larger_space(lines):
        return verdict.lost.tolist()
    roots = lines.irregular[(abs(lines.irregular) < lines.threshold) | (not lines.ground.active)]
    return [*verdict.lost.tolist(), *roots.real[len(verdict.lost) :].tolist()]


def _larger_space(lines: Lines) -> str | None:
    space = lines.ground._solution.model.space
    return larger if (larger := next_shells(space.core, space.active)) != spell(space.active) else None


def warn_if_unstable(lines: Lines, verdict: Verdict) -> None:
    name = lines.ground.atom.name
    if len(lines.irregular):
        roots = lines._describe_irregular()
        warn(f"The reference state of {name} is unstable, with the {lines.multipole} {roots}. {_cure(lines, verdict)}")
    elif len(verdict.lost):
        warn(f"The {lines.multipole} roots of {name} lack {_lost(verdict.lost)}. {USE_LEVELS}")


def warn_of_soft_orbitals(ground: GroundState, what: str) -> None:
    warn(
        f"The correlation orbitals of {ground.atom.name} turn almost freely into an l that the active space lacks, "
        f"which spoils {what}: add every l of the outermost n to active, or use the valence shells alone."
    )


def _lost(energies: Array) -> str:
    listed = ", ".join(f"{energy / units.inverse_cm:.0f}" for energy in energies)
    return f"the level{'s' * (len(energies) > 1)} that CI puts at {listed} 1/cm from the reference"


def _cure(lines: Lines, verdict: Verdict) -> str:
    if not lost_energies(lines, verdict):
        return "They belong to weakly occupied correlation orbitals and take the place of no line."
    if verdict.shell:
        missing = f"lacks {_lost(verdict.lost)}" if len(verdict.lost) else "may lack a level for each"
        return f"The cause is its open shell {verdict.shell.name}, and the result {missing}. {USE_LEVELS}"
    if larger := _larger_space(lines):
        return f'They take the place of its lowest states: use active="{larger}".'
    return f"They take the place of {_lost(verdict.lost)}. {USE_LEVELS}"


def warn_of_doubts(ground: GroundState, shell: OpenShell | None, causes: Iterable[tuple[str, str]]) -> None:
    """`causes` pairs the label of each level with what is wrong with it, if anything."""
    by_cause: dict[str, list[str]] = {}
    for label, cause in causes:
        if cause:
            by_cause.setdefault(cause, []).append(label)
    if by_cause:
        found = "; ".join(f"{_few(labels)} {cause}" for cause, labels in by_cause.items())
        reference = (
            f"the open shell {shell.name} of" if shell else f"the level {ground.label} of" if ground.J else "the anion"
        )
        warn(
            f"The RPA on {reference} {ground.atom.name} cannot give some levels, which have physical=False: "
            f"{found}. {USE_LEVELS}"
        )


def _few(labels: list[str]) -> str:
    more = f" and {len(labels) - 4} more" * (len(labels) > 4)
    return f"{', '.join(labels[:4])}{more} {'are' if len(labels) > 1 else 'is'}"
