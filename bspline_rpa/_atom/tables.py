"""The published facts that ship as text beside this module. Each file names its source."""

import functools
from importlib import resources


def text_of(table: str) -> list[str]:
    return resources.files(__package__).joinpath(f"{table}.txt").read_text(encoding="ascii").splitlines()


@functools.cache
def entries(table: str, symbol: str) -> dict[int, str]:
    """What lines such as "Ca 40:3.4776 48:3.4771" hold for one element, by the number before each colon."""
    lines = text_of(table)
    pairs = (word.split(":") for line in lines if line.startswith(f"{symbol} ") for word in line.split()[1:])
    return {int(number): value for number, value in pairs}
