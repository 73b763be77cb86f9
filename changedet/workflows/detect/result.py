"""What ``detect`` returns."""

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Float32, UInt8
from changedet.workflows.outputs.result import RunResult


class Detection(RunResult):
    """The summary and the maps of a run. Maps on disk are read, whole, when first asked for.

    A map is ``(rows, cols)``, or ``(bands, rows, cols)`` if it has several bands.

    Attributes:
        summary: The content of ``summary.json``.
    """

    @property
    def correlation(self) -> Float32:
        """The estimate of r; NaN where it is undefined."""
        return self._map("correlation.tif")

    @property
    def coherence(self) -> Float32:
        """The coherence of complex dates, or the map of coherence that was judged, from 0 to 1."""
        return self._map("coherence.tif", "give complex dates")

    @property
    def polarimetry(self) -> Float32:
        """For polarimetric matrices: their similarity by the Wishart test, from 0 to 1."""
        return self._map("polarimetry.tif", "give C2, C3 or T3 matrices")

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
    def magnitude(self) -> Float32:
        """With ``event``: the change from the usual level in dB; 0 where there is none."""
        return self._map("magnitude.tif", "pass an event to detect")

    @property
    def onset(self) -> NDArray[np.uint32]:
        """With ``event``: the first date of the change as YYYYMMDD; 0 where there is none."""
        return self._map("onset.tif", "pass an event to detect")

    @property
    def water(self) -> UInt8:
        """With ``kind="flooded"``: 0 dry, 1 flooded, 2 water that is usually there, 255 nodata."""
        return self._map("water.tif", 'pass kind="flooded" to detect')

    @property
    def interval(self) -> Float32:
        """With ``uncertainty``: lower and upper bound, posterior mean and standard deviation."""
        return self._map("interval.tif", "pass uncertainty=True to detect")
