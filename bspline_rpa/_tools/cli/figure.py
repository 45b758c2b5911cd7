"""`--plot`: a window or a file, checked before the work begins."""

import io
from typing import Any

from ..._errors import InputError, optional
from ..._io.files import replace, writable


def check(target: str) -> None:
    pyplot = optional("matplotlib.pyplot", "plot")
    if not target:
        if pyplot.get_backend().lower() in ("agg", "pdf", "ps", "svg", "pgf", "cairo", "template"):
            raise InputError("There is no display to plot on: name a file, as in --plot spectrum.png.")
        return
    pyplot.switch_backend("agg")
    if writable(target).suffix.lower() not in (".png", ".pdf", ".svg", ".eps", ".jpg"):
        raise InputError(f"Cannot draw into {target}: end the name in .png, .pdf, .svg, .eps or .jpg.")


def draw(result: Any, target: str) -> None:
    pyplot, figure = optional("matplotlib.pyplot", "plot"), result.plot().figure
    if target:
        figure.savefig(image := io.BytesIO(), format=writable(target).suffix[1:].lower(), dpi=150)
        replace({target: image.getbuffer()})
    else:
        pyplot.show()
    pyplot.close(figure)
