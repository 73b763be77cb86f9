"""matplotlib's Figure, imported so that it stays quiet and quick under cron. Import it from here.

Without a writable home, matplotlib warns and scans the system's fonts on every run. It is then
pointed at this package's own cache folder, where one scan lasts.
"""

import contextlib
import logging
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from changedet.core.arrays import FilePath
from changedet.core.jit.folder import cache_folder
from changedet.core.signals import uninterrupted
from changedet.report.colours import INK

DPI = 100

PathOrFile = FilePath | BinaryIO

_drawing = threading.Lock()


def _writable(variable: str, fallback: str) -> bool:
    try:
        folder = Path(os.environ.get(variable) or Path.home() / fallback, "matplotlib")
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return False
    return os.access(folder, os.W_OK)


@contextlib.contextmanager
def _quiet_import() -> Iterator[None]:
    homeless = (
        "MPLCONFIGDIR" not in os.environ
        and sys.platform == "linux"
        and not (_writable("XDG_CONFIG_HOME", ".config") and _writable("XDG_CACHE_HOME", ".cache"))
    )
    if homeless and (folder := cache_folder()):
        os.environ["MPLCONFIGDIR"] = str(folder / "matplotlib")
    log = logging.getLogger("matplotlib")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


# Stopped while it saves its list of fonts, matplotlib leaves a lock that slows every later run.
with uninterrupted(), _quiet_import():
    import matplotlib
    from matplotlib import dates
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

__all__ = ["Axes", "EngFormatter", "dates", "saved_figure"]

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # Users' names stay text.
    "text.color": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "svg.hashsalt": "changedet",
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
}
# Without a date, the same run gives the same bytes.
_METADATA = {"png": {}, "svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}


@contextlib.contextmanager
def saved_figure(target: PathOrFile, file_format: str, width: int, height: int) -> Iterator[Figure]:
    """A figure of this many pixels, which is saved as png, svg or pdf when the block ends.

    No ``matplotlibrc`` changes its look.
    """
    # The settings are global, and runs may share a process.
    with _drawing, matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        figure = Figure(((width + 0.5) / DPI, (height + 0.5) / DPI), DPI)
        yield figure
        figure.savefig(target, format=file_format, metadata=_METADATA[file_format])
