"""What the user can say about reading and writing rasters. Imports nothing slow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from changedet.core.errors import InputError

Units = Literal["counts", "power", "amplitude", "db"]
UNITS = ("auto", *get_args(Units))


@dataclass(frozen=True)
class ReadOptions:
    """Overrides for the guesses of a survey.

    ``bands`` are numbers from 1, or names. ``nodata`` is one more fill value, or several, or
    ``"none"`` to keep zeros. ``looks`` is ``"auto"`` or a positive number.
    """

    units: str = "auto"
    bands: Sequence[int | str] = ()
    nodata: float | str | Sequence[float | str] | None = None
    looks: float | str = "auto"

    def __post_init__(self) -> None:
        if self.units not in UNITS:
            raise InputError(f"--units must be one of {', '.join(UNITS)}, not {self.units!r}.")
        if isinstance(self.bands, int | str):
            object.__setattr__(self, "bands", (self.bands,))
        if self.looks != "auto" and not 0 < _number(self.looks, "--looks", "auto") < math.inf:
            raise InputError(f"--looks must be auto or a number above 0, not {self.looks!r}.")
        _ = self.fills  # Refuses a bad value now.

    @property
    def keeps_zeros(self) -> bool:
        return "none" in self._nodata_words()

    @property
    def fills(self) -> tuple[float, ...]:
        words = self._nodata_words()
        return tuple(_number(word, "--nodata", "none") for word in words if word != "none")

    def _nodata_words(self) -> list[str]:
        if self.nodata is None:
            return []
        values = self.nodata if isinstance(self.nodata, list | tuple) else [self.nodata]
        return [str(value).strip().lower() for value in values]


@dataclass(frozen=True)
class WriteOptions:
    """``creation`` holds GDAL creation options, as ``NAME=VALUE`` or as pairs."""

    creation: Sequence[str | tuple[str, str]] | dict[str, str] = ()
    cog: bool = False
    threads: int = 1
    block_rows: int = 256

    def __post_init__(self) -> None:
        _ = self.creation_options  # Refuses a bad value now.

    @property
    def creation_options(self) -> dict[str, str]:
        items = self.creation.items() if isinstance(self.creation, dict) else self.creation
        return dict(_creation_pair(item) for item in items)


def _creation_pair(item: str | tuple[str, str]) -> tuple[str, str]:
    name, value = item.partition("=")[::2] if isinstance(item, str) else item
    if not name.strip() or not str(value).strip():
        raise InputError(f"--co takes NAME=VALUE, such as COMPRESS=ZSTD, not {item!r}.")
    return name.strip().upper(), str(value).strip().upper()


def _number(value: float | str, option: str, word: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{option} must be {word} or a number, not {value!r}.") from None
