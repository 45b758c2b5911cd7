"""Numbers and faults in the files that Fortran programs write."""

import re

from ..._errors import InputError

# An exponent of three digits takes the place of its letter: 1.0-100.
NUMBER = r"[-+]?(?:[0-9]{1,20}\.[0-9]*|\.[0-9]+)(?:[EeDd][-+]?[0-9]{1,2}|[-+][12][0-9]{2}|[Ee]-[0-9]{3})?(?![0-9])"


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return float(re.sub(r"(?<=[0-9.])(?:[Dd]|(?=[-+]))", "e", text))


def unreadable(path: object, line: int, text: str, what: str) -> InputError:
    return InputError(f"{path}, line {line}: {text.strip()[:100]!r} is not {what}. The file is cut short or changed.")
