"""The look that all plots share. Nothing here touches pyplot or needs a screen."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

# The Okabe-Ito colours, which stay distinct under colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PINK, SKY, INK, GREY = "#CC79A7", "#56B4E9", "#222222", "#8C8C8C"
COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, INK, GREY)


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and save inside this. It also keeps a name such as `$x$` from being read as maths."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        matplotlib.rcParams.update(
            {
                "text.parse_math": False,
                "text.usetex": False,
                "font.size": 10,
                "figure.constrained_layout.use": True,
                "axes.spines.top": False,
                "axes.spines.right": False,
                "axes.grid": True,
                "axes.axisbelow": True,
                "axes.titlelocation": "left",
                "axes.titlesize": 11,
                "axes.titleweight": "bold",
                "axes.formatter.useoffset": False,
                "axes.formatter.use_mathtext": False,
                "grid.color": "#E6E6E6",
                "legend.frameon": False,
                "lines.linewidth": 1.8,
                "savefig.dpi": 130,
            }
        )
        yield


def printable(name: str) -> str:
    """A user's name, short enough for an axis or a legend."""
    return "".join(filter(str.isprintable, name))[-24:]


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis 0.1, 0.2, 0.5, 1, with fewer steps as it spans more decades."""
    low, high = sorted(axis.get_view_interval())
    span = high / low
    steps = (1, 1.5, 2, 3, 5, 7) if span < 8 else (1, 2, 5) if span < 1500 else (1,)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
