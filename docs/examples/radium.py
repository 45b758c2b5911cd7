"""The hyperfine constants of ²²¹Ra+ beside Tables II to IV of Andriessen et al., as Markdown. It takes minutes."""

import dataclasses
import functools

import bspline_rpa as br

ION = br.Atom("221Ra+")
MOMENTS = {"spin": 2.5, "moment": -0.1790, "quadrupole_barn": 1.92}
TABLE_I = br.CI(core="second-order", l_max=4, extrapolate=False, shells="6s 6p")
STATES = {"7s": "7s 2S1/2", "7p1/2": "7p 2P1/2", "7p3/2": "7p 2P3/2"}
COLUMNS = {"A(7s)": "7s", "A(7p1/2)": "7p1/2", "A(7p3/2)": "7p3/2", "B/Q(7p3/2)": "7p3/2"}
ECP, FIRST, SECOND = "core polarization", "correlation (1)", "correlation (2)"

# The paper's rows, by (part, shells, excitation). The rows that it heads "7s6p" for 7p3/2 are read as 7p6p.
PAPER = {
    "A(7s)": {
        (ECP, None, "ss"): -192.8,
        (ECP, None, "pp"): 19.5,
        ("consistency",): -5.6,
        (FIRST, "7s6p", "sp"): -8.7,
        (SECOND, "7s6p", "sp"): -44.9,
        (SECOND, "7s6p", "pd"): -78.1,
        ("normalization",): 15.6,
    },
    "A(7p1/2)": {
        (ECP, None, "ss"): 7.2,
        (ECP, None, "pp"): -41.4,
        ("consistency",): -1.3,
        (FIRST, "7p6p", "ss"): 0.4,
        (FIRST, "7p6p", "sd"): 2.2,
        (FIRST, "7p6p", "dd"): 0.9,
        (SECOND, "6p6s", "pd"): -0.8,
        (SECOND, "7p6s", "pd"): 0.4,
        (SECOND, "7p6p", "sd"): -18.2,
        (SECOND, "7p6p", "dd"): -18.2,
        (SECOND, "7p6p", "dg"): -0.9,
        (SECOND, "7p6p", "pp"): -5.2,
        (SECOND, "7p6p", "pf"): -2.6,
        ("normalization",): 2.8,
    },
    "A(7p3/2)": {
        (ECP, None, "ss"): -4.12,
        (ECP, None, "pp"): -3.11,
        ("consistency",): -0.70,
        (FIRST, "7p6p", "ss"): -0.33,
        (FIRST, "7p6p", "sd"): -0.15,
        (FIRST, "7p6p", "dd"): -0.20,
        (SECOND, "6p6s", "pd"): 0.46,
        (SECOND, "7p6s", "pd"): -0.11,
        (SECOND, "7p6p", "sd"): 0.45,
        (SECOND, "7p6p", "dd"): -0.56,
        (SECOND, "7p6p", "pp"): -0.24,
        (SECOND, "7p6p", "dg"): -0.04,
        (SECOND, "7p6p", "pf"): -0.10,
        ("normalization",): 0.10,
    },
    "B/Q(7p3/2)": {
        (ECP, None, "sd"): 3.0,
        (ECP, None, "pp"): 212.9,
        (ECP, None, "dd"): 6.4,
        ("consistency",): 5.0,
        (SECOND, "7p6p", "sd"): 23.2,
        (SECOND, "7p6p", "dd"): 17.9,
        (SECOND, "7p6p", "pp"): 6.0,
        ("normalization",): -4.0,
    },
}
# Direct, core polarization, correlation and sum of Table IV; the total of Table II or III; the measured value.
SUMMARY = {
    "A(7s)": (-1089.0, -179.0, -116.0, -1384.0, -1384.0, -1348.6),
    "A(7p1/2)": (-182.6, -33.9, -34.2, -257.3, -258.6, -266.3),
    "A(7p3/2)": (-13.9, -7.93, -0.72, -22.55, -22.55, -22.4),
    "B/Q(7p3/2)": (413.8, 227.2, 43.1, 684.2, 684.2, 689.7),
}


@functools.cache
def levels(method: br.CI) -> br.Levels:
    select = {"1/2+": 1, "1/2-": 1, "3/2-": 1}
    return br.levels(ION, method=method, select=select, breit=False, qed=False, recoil=False)


@functools.cache
def constants(state: str, method: br.CI | None, magnetization: str) -> br.Hyperfine:
    """Without a method, in a relaxed core."""
    if method is None:
        return br.hyperfine(ION, state, "df", magnetization=magnetization, relaxed=True, **MOMENTS)
    return br.hyperfine(levels(method)[STATES[state]], magnetization=magnetization, **MOMENTS)


def parts(column: str, method: br.CI | None, magnetization: str = "outside") -> br.Breakdown:
    hfs = constants(COLUMNS[column], method, magnetization)
    return hfs.a_breakdown if column.startswith("A") else hfs.b_breakdown


def row(*cells: object) -> None:
    print("|", " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells), "|")


def head(*titles: str) -> None:
    print()
    row(*titles)
    row("---", *["--:"] * (len(titles) - 1))


def with_pairs(column: str, count: int | None) -> br.Breakdown:
    return parts(column, dataclasses.replace(TABLE_I, orbitals=count))


def row_by_row(column: str) -> None:
    both, (direct, *_, total, _) = [with_pairs(column, count) for count in (1, None)], SUMMARY[column]
    head(column, "Paper", "n = 1", "Complete")
    row("HF, relaxed core", str(direct), *2 * [parts(column, None).sum()])
    row("lowest order, frozen core", "", *(ours.sum("lowest order") for ours in both))
    for label, value in PAPER[column].items():
        row(" ".join(filter(None, label)), str(value), *(ours.sum(*label) for ours in both))
    for part in (ECP, FIRST, SECOND):
        listed = [label for label in PAPER[column] if label[0] == part]
        row(f"{part}, other rows", "", *(ours.sum(part) - sum(ours.sum(*x) for x in listed) for ours in both))
    row("higher-order Brueckner", "", *(ours.sum("higher-order Brueckner") for ours in both))
    row("total", str(total), *(ours.sum() for ours in both))


def approach() -> None:
    head("n", "⟨Σ⟩ of 7s [1/cm]", *COLUMNS)
    for count in (1, 2, 3, 4, 6, 8, None):
        state = br.valence_state(ION, "7s", "full", correlation=br.Correlation("6s 6p", 4, False, False, count))
        shift = state.second_order_shift / br.units.inverse_cm
        row(count or "complete", shift, *(f"{with_pairs(column, count).sum():.3f}" for column in COLUMNS))


def summary() -> None:
    head("Constant", "Source", "Direct", "Core polarization", "Correlation", "Sum", "Measured", "Excess")
    for column, (*paper, _, measured) in SUMMARY.items():
        row(column, "paper", *map(str, paper), str(measured), f"{paper[-1] / measured - 1:+.1%}")
        for source, ours in (
            ("Table I pairs, n = 1", with_pairs(column, 1)),
            ("Table I pairs, complete", with_pairs(column, None)),
            ("second order, ball", parts(column, br.CI(core="second-order"), "ball")),
            ("screened, ball", parts(column, br.CI(core="screened"), "ball")),
            ("all orders, ball", parts(column, br.CI(core="all-order"), "ball")),
        ):
            direct, polarization, total = ours.sum("lowest order"), ours.sum(ECP) + ours.sum("consistency"), ours.sum()
            row(
                "",
                source,
                direct,
                polarization,
                total - direct - polarization,
                total,
                "",
                f"{total / measured - 1:+.1%}",
            )


def energies() -> None:
    head("Binding energy [1/cm]", "Frozen", "Second order", "Screened", "All orders", "Measured")
    for state, measured in (("7s", 81842), ("7p1/2", 60491)):
        cores = "frozen", "second-order", "screened", "all-order"
        found = (constants(state, br.CI(core=core), "ball").energy for core in cores)
        row(state, *(round(-energy / br.units.inverse_cm) for energy in found), measured)


if __name__ == "__main__":
    for name in COLUMNS:
        row_by_row(name)
    approach()
    summary()
    energies()
