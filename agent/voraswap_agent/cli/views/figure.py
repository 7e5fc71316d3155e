"""Figures for the --plot flags. Matplotlib is an extra, so only drawing imports it."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf")
_NAME_CHARACTERS = 32

PlotOption = Annotated[
    Path | None,
    typer.Option(
        "--plot", metavar="FILE", help="Draw it too, as .png, .svg or .pdf. Needs the extra [plot]."
    ),
]


def check_plot(path: Path) -> None:
    """Refuse a plot that could not be saved. Call it before any long work."""
    from voraswap_protocol.errors import InputError, printable

    try:
        import matplotlib.figure  # noqa: F401
    except ImportError:
        raise InputError(
            "--plot: needs matplotlib. In voraswap's folder, install it with: pip install '.[plot]'"
        ) from None
    name = printable(str(path))
    if _format(path) not in _FORMATS:
        raise InputError(f"--plot: {name} should end in .png, .svg or .pdf, which sets the format.")
    with _writing(path):
        if path.is_dir():
            raise InputError(f"--plot: {name} is a folder. Name a file.")
        if not path.parent.is_dir():
            raise InputError(f"--plot: the folder of {name} does not exist. Make it first.")


@contextlib.contextmanager
def drawing(path: Path, width_in: float, height_in: float) -> Iterator["Figure"]:
    """A figure that is saved when the block ends. Its text is never read as mathematics or TeX."""
    check_plot(path)
    import matplotlib.style
    from matplotlib.figure import Figure

    style = {
        "text.parse_math": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.axisbelow": True,
        "grid.color": "0.9",
        "legend.frameon": False,
        "svg.fonttype": "none",
    }
    # Starting from the defaults keeps out a matplotlibrc that would hand names to TeX.
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        # Names are any text. A letter that the font lacks is a box in PNG and PDF, and itself in SVG.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=(width_in, height_in), layout="constrained")
        yield figure
        # Drawn whole before the file is opened, so that a failure leaves an older plot as it was.
        image = io.BytesIO()
        figure.savefig(image, format=_format(path), dpi=110)
    with _writing(path):
        path.write_bytes(image.getvalue())


def short_name(name: str) -> str:
    from voraswap_protocol.errors import printable

    shown = printable(name)
    return shown if len(shown) <= _NAME_CHARACTERS else f"{shown[: _NAME_CHARACTERS - 1]}…"


def _format(path: Path) -> str:
    return path.suffix.removeprefix(".").lower()


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    from voraswap_protocol.errors import InputError, printable

    try:
        yield
    except OSError as error:
        raise InputError(
            f"--plot: cannot write {printable(str(path))}: {error.strerror}. Name another file."
        ) from None
