"""What ``monitor`` returns, or raises."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Float32, UInt8
from changedet.core.errors import ChangedetError
from changedet.workflows.outputs.result import RunResult

_MOST_LISTED = 10


class Alerts(RunResult):
    """The summary and the ``(rows, cols)`` maps of ``monitor``, each read when first asked for.

    Attributes:
        summary: The content of ``summary.json``. Its ``new`` tells what this call added.
    """

    @property
    def status(self) -> UInt8:
        """0 nothing, 1 provisional, 2 confirmed and lasting, 3 back to normal, 255 nodata."""
        return self._map("status.tif")

    @property
    def onset(self) -> NDArray[np.uint32]:
        """The first date of each pixel's latest alert as YYYYMMDD, or 0."""
        return self._map("onset.tif")

    @property
    def confirmed(self) -> NDArray[np.uint32]:
        """The date that confirmed that alert, or 0."""
        return self._map("confirmed.tif")

    @property
    def first_onset(self) -> NDArray[np.uint32]:
        """The first date of each pixel's first confirmed alert, or 0. Nothing later erases it."""
        return self._map("first_onset.tif")

    @property
    def magnitude(self) -> Float32:
        """The latest alert's mean change in dB; 0 without one."""
        return self._map("magnitude.tif")

    @property
    def water(self) -> UInt8:
        """With ``kind="flooded"``: 0 dry, 1 flooded, 2 water that is usually there, 255 nodata."""
        return self._map("water.tif", 'pass kind="flooded" to monitor')

    @property
    def count(self) -> NDArray[np.uint16]:
        """The dates on which each pixel was flagged."""
        return self._map("count.tif")


class IncompleteError(ChangedetError):
    """Some files were left out. ``alerts`` is what the others gave, and has been published."""

    def __init__(self, alerts: Alerts) -> None:
        self.alerts = alerts
        causes = self.listing([failure["message"] for failure in alerts.summary["failed"]])
        super().__init__(f"{causes}\nThe other dates are in. The next run tries again.")

    def __reduce__(self) -> tuple[type, tuple[Alerts]]:
        return type(self), (self.alerts,)

    @staticmethod
    def listing(messages: Sequence[str]) -> str:
        distinct = list(dict.fromkeys(messages))
        more = [f"And {len(distinct) - _MOST_LISTED} more."] if distinct[_MOST_LISTED:] else []
        return "\n".join(distinct[:_MOST_LISTED] + more)
