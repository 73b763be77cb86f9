"""What ``detect`` returns."""

from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from changedet.core.arrays import Float32, UInt8
from changedet.core.errors import ChangedetError, InputError
from changedet.io.maps import read_whole


class Detection:
    """The summary and the maps of a run. Maps on disk are read, whole, when first asked for.

    A map is ``(rows, cols)``, or ``(bands, rows, cols)`` if it has several bands.

    Attributes:
        summary: The content of ``summary.json``.
    """

    def __init__(self, summary: dict[str, Any], folder: Path, keep: bool = False) -> None:
        self.summary = summary
        self._folder = folder.absolute()
        self._maps: dict[str, NDArray[Any]] = {}
        self._written = {name: _stamp(self._folder / name) for name in summary["outputs"]}
        if keep:
            self._maps = {path.name: read_whole(path) for path in folder.glob("*.tif")}

    @property
    def correlation(self) -> Float32:
        """The estimate of r; NaN where it is undefined."""
        return self._map("correlation.tif")

    @property
    def ratio(self) -> Float32:
        """The later dates over the reference, in dB."""
        return self._map("ratio.tif")

    @property
    def score(self) -> Float32:
        """The evidence that was decided on; higher means changed."""
        return self._map("score.tif")

    @property
    def change(self) -> UInt8:
        """0 unchanged, 1 changed, 255 nodata."""
        return self._map("change.tif")

    @property
    def kind(self) -> UInt8:
        """0 unchanged, 1 brighter, 2 darker, 3 decorrelated only, 255 nodata."""
        return self._map("kind.tif")

    @property
    def interval(self) -> Float32:
        """With ``uncertainty``: lower and upper bound, posterior mean and standard deviation."""
        if "interval.tif" not in self.summary["outputs"]:
            raise InputError("this run has no intervals; pass uncertainty=True to detect")
        return self._map("interval.tif")

    def _map(self, name: str) -> NDArray[Any]:
        if name not in self._maps:
            if _stamp(self._folder / name) != self._written[name]:
                raise ChangedetError(
                    f"{self._folder / name} is no longer the file that this run wrote"
                )
            self._maps[name] = read_whole(self._folder / name)
        return self._maps[name]


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None
