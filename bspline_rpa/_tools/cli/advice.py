"""The library's advice is in Python's words. The command gives it in its own, where it has the option."""

import re
from typing import Any

# Each with the option that it needs.
_WORDS = (
    (r'the atom core="([^"]*)"', r'--core "\1"', "core"),
    (r'method=br\.MCDF\(active="([^"]*)"\)', r'--method mcdf --active "\1"', "core_correlation"),
    (r'method=br\.CI\(core="([a-z-]+)"\)', r"--core-correlation \1", "core_correlation"),
    (r"(?:levels with )?method=br\.CI\(\)", "--method ci", "core_correlation"),
    (r"method=br\.MCDF\(\)", "--method mcdf", "core_correlation"),
    (r"method=br\.MCRRPA\(\)", "--method mcrrpa", "core_correlation"),
    (r"external=", "--external ", "external"),
    (r'active="([^"]*)"', r'--active "\1"', "active"),
    (r"Correlation\(screening=False\)", "--no-screening", "no_screening"),
    (r'(?:(?<=use )|(?<=or ))(?:the level |approximation=)"([a-z+]+)"', r"--approximation \1", "approximation"),
    (r'(?<=use )"(brueckner)"', r"--approximation \1", "approximation"),
    (r"\b(?<=raise )l_max", "--l-max", "l_max"),
    (r"(?<=or )turn extrapolation off", "use --no-extrapolation", "no_extrapolation"),
    (r"(?<=use )relaxation=True", "no --no-relaxation", "no_relaxation"),
    (r"relaxation=False", "--no-relaxation", "no_relaxation"),
    (r"polarization=False", "--no-polarization", "no_polarization"),
    (r"delta_r2_fm2=", "--delta-r2-fm2 ", "delta_r2_fm2"),
    (r"(?<=use )stieltjes", "--stieltjes", "stieltjes"),
    (r"basis=None", "none of --size, --order and --radius", "size"),
    (r"br\.levels", "the command `levels`", "run"),
    (r", which is in hartree \(write 25 \* units\.eV\)", "", "run"),
)


def as_typed(message: str, arguments: Any) -> str:
    for pattern, words, option in _WORDS:
        message = re.sub(pattern, words if hasattr(arguments, option) else r"\g<0> (in Python)", message)
    return message
