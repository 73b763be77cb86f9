"""Every option of a run, declared and checked once. It imports nothing slow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from changedet.core import parsing
from changedet.core.errors import InputError
from changedet.core.limits import MAX_LOOKS, MAX_WINDOW, MIN_LOOKS, MIN_TILE, MIN_WINDOW
from changedet.core.options import OptionSet, option
from changedet.core.parsing import (
    FLAG,
    MASK,
    NUMBER,
    POSITIVE,
    PROBABILITY,
    number,
    several,
    whole,
    word,
)
from changedet.io.options import AreaOptions, ReadOptions, Units

Estimator = Literal["ple", "ml", "moments", "coherence"]
Pairs = Literal["reference", "all"]
Sensitivity = Literal["low", "normal", "high"]
EvidenceChoice = Literal["both", "correlation", "brightness"]

Kind = Literal["darker", "brighter", "decorrelated", "flooded"]
MAPS = (
    "correlation",
    "coherence",
    "polarimetry",
    "ratio",
    "interval",
    "score",
    "change",
    "kind",
    "magnitude",
    "onset",
    "water",
)

_LOOKS = number(
    lambda n: MIN_LOOKS <= n <= MAX_LOOKS, f"a number from {MIN_LOOKS:g} to {MAX_LOOKS:g}"
)
_WINDOW = whole(
    lambda side: side % 2 == 1 and MIN_WINDOW <= side <= MAX_WINDOW,
    f"an odd number from {MIN_WINDOW} to {MAX_WINDOW}",
)
_CORRELATION = number(lambda r: -1 <= r <= 1, "a correlation, from -1 to 1")
_STRENGTH = number(lambda beta: 0 <= beta < math.inf, "a number of at least 0")
_PIXELS = whole(lambda n: n >= 0, "a whole number of pixels")
_TILE = whole(lambda n: n >= MIN_TILE, f"{MIN_TILE} pixels or more")


@dataclass(frozen=True, eq=False)
class Settings(OptionSet):
    """The options that the commands share. `commands` says which of them each one takes."""

    units: Units | Literal["auto"] = option(
        "auto",
        "Input",
        word("auto", *get_args(Units)),
        "What the values are. Complex files always give power.",
    )
    looks: float | Literal["auto"] = option(
        "auto",
        "Input",
        word("auto", otherwise=_LOOKS),
        "The equivalent number of looks, one value for the scene.",
        "auto|NUMBER",
    )
    band: tuple[int | str, ...] = option(
        (),
        "Input",
        parsing.BANDS,
        "The band to read, by its number from 1 or its name.",
        "NUMBER|NAME",
    )
    nodata: tuple[float | Literal["none"], ...] = option(
        (),
        "Input",
        several(word("none", otherwise=NUMBER)),
        "A fill value. 'none' keeps zeros as data.",
        "VALUE|none",
        "from the files",
    )
    db_range: tuple[float, float] | None = option(
        None,
        "Input",
        parsing.RANGE,
        "The values are dB, stretched from this range to 0-1 or to their integer type.",
        "LOW HIGH",
    )
    dates: tuple[str, ...] = option(
        (), "Input", several(parsing.PERIOD), "Use only these acquisitions.", "A,B,START/END"
    )
    coregister: bool = option(False, "Input", FLAG, "Remove the measured shift of each date.")

    aoi: Any = option(None, "Area", MASK, "Work only inside this area.", "MASK")
    bounds: tuple[float, float, float, float] | None = option(
        None, "Area", parsing.BOUNDS, "Work only inside this box.", "W S E N"
    )
    exclude: tuple[Any, ...] = option(
        (), "Area", parsing.MASK_LIST, "Ground to leave out, such as permanent water.", "MASK"
    )

    estimator: Estimator = option(
        "ple",
        "Estimation",
        word(*get_args(Estimator)),
        "Pairwise likelihood, two-image likelihood, Pearson moments or complex coherence.",
    )
    window: int = option(
        5, "Estimation", _WINDOW, "The window's side in pixels: odd, 3 to 31.", "PIXELS", short="-w"
    )
    pairs: Pairs = option(
        "reference",
        "Estimation",
        word(*get_args(Pairs)),
        "'all' adds the later dates' own correlation as a band.",
    )

    event: str | None = option(
        None,
        "Decision",
        parsing.DATE,
        "Judge the dates from this one on against the history of those before it.",
        "DATE",
    )
    kind: tuple[Kind, ...] = option(
        (),
        "Decision",
        several(word(*get_args(Kind))),
        "Seek only this kind of change. 'flooded' is new open water, and adds water.tif.",
    )
    dem: Any = option(
        None,
        "Decision",
        parsing.RASTER,
        "Heights in metres, on any grid. With --kind flooded, slopes are left out.",
        "RASTER",
    )
    sensitivity: Sensitivity = option(
        "normal",
        "Decision",
        word(*get_args(Sensitivity)),
        "'low' gives fewer false alarms, and 'high' finds fainter change.",
    )
    evidence: EvidenceChoice = option(
        "both", "Decision", word(*get_args(EvidenceChoice)), "Which evidence may mark a change."
    )
    threshold: float | None = option(
        None,
        "Decision",
        _CORRELATION,
        "Mark change where the correlation is below this, and use no other evidence.",
        "T",
    )
    pfa: float | None = option(
        None,
        "Decision",
        PROBABILITY,
        "Threshold each pixel for this false-alarm rate, with no smoothing.",
        "P",
    )
    stable: Any = option(
        None, "Decision", MASK, "Ground known to be unchanged.", "MASK", shown="from the scene"
    )
    smooth: float | None = option(
        None,
        "Decision",
        _STRENGTH,
        "How strongly the mask's outlines are smoothed; 0 for not at all.",
        "BETA",
        "automatic",
    )
    min_size: int = option(
        1, "Decision", _PIXELS, "Drop changed regions of fewer pixels than this.", "PIXELS"
    )

    baseline: int = option(
        8, "Alerts", POSITIVE, "How many first dates only teach what is usual.", "N"
    )
    confirm: int = option(3, "Alerts", POSITIVE, "Detections that confirm an alert.", "N")
    forget: tuple[str, ...] = option(
        (), "Alerts", several(parsing.DATE), "Withdraw a date that was taken in.", "DATE"
    )

    truth: Any = option(
        None, "Truth", MASK, "What really changed, to score the result against.", "MASK"
    )
    truth_changed: tuple[float, ...] = option(
        (), "Truth", several(NUMBER), "A value of the truth that means changed.", "VALUE"
    )
    truth_ignore: tuple[float, ...] = option(
        (), "Truth", several(NUMBER), "A value of the truth to leave out.", "VALUE"
    )

    uncertainty: bool = option(
        False, "Output", FLAG, "Add interval.tif: how sure each estimate is."
    )
    level: float = option(0.9, "Output", PROBABILITY, "The probability inside an interval.", "P")
    polygons: bool = option(False, "Output", FLAG, "Add the changed regions as polygons.")
    polygon_format: Literal["geojson", "gpkg"] = option(
        "geojson",
        "Output",
        word("geojson", "gpkg"),
        "The format of the polygons. A GeoPackage is in the scene's CRS.",
    )
    zones: Any = option(
        None,
        "Output",
        parsing.VECTOR,
        "Add zones.csv: the change in each feature of this file.",
        "VECTOR",
    )
    only: tuple[str, ...] = option(
        (),
        "Output",
        several(word(*MAPS)),
        f"Write only these maps, and compute only what they need: {', '.join(MAPS)}.",
        "NAME,...",
    )
    report: bool = option(False, "Output", FLAG, "Add report.html.")
    title: str | None = option(
        None, "Output", parsing.Check(str, "text"), "The heading of report.html.", "TEXT"
    )
    cog: bool = option(False, "Output", FLAG, "Write cloud-optimised GeoTIFFs.")
    co: tuple[tuple[str, str], ...] = option(
        (), "Output", parsing.CREATION, "A GDAL creation option.", "NAME=VALUE"
    )
    strict: bool = option(False, "Output", FLAG, "Make any warning a failure.")

    jobs: int | None = option(
        None, "Resources", POSITIVE, "Tiles at a time.", "N", "all usable cores", "-j"
    )
    memory: int | None = option(
        None,
        "Resources",
        parsing.SIZE,
        "A budget for the whole run, in bytes or such as 1G.",
        "SIZE",
        "660M on two cores, within a container's limit",
    )
    scheduler: str | None = option(
        None, "Resources", parsing.Check(str, "an address"), "Run on this Dask cluster.", "ADDRESS"
    )
    tile_size: int | None = option(
        None,
        "Resources",
        _TILE,
        "The side of a tile. It never changes the results.",
        "PIXELS",
        "to suit the memory",
    )

    @property
    def reading(self) -> ReadOptions:
        """Those that tell ``io`` how to read the dates."""
        return ReadOptions(
            self.units,
            self.band,
            self.nodata,
            self.looks,
            self.db_range,
            self.dates,
            self.coregister,
            by_time=self.event is not None,
            area=AreaOptions(self.aoi, self.bounds, self.exclude),
        )

    @property
    def masks(self) -> list[tuple[str, Any]]:
        """Each mask or vector file that was given, with the name of its option."""
        given = []
        for name in MASKS:
            value = getattr(self, name)
            masks = value if DEFAULTS[name] == () else [value]
            given += [(name, mask) for mask in masks if mask is not None]
        return given

    @property
    def lists_regions(self) -> bool:
        return self.polygons or self.report

    @property
    def seeks_floods(self) -> bool:
        return "flooded" in self.kind

    def _refuse_conflicts(self) -> None:
        if self.seeks_floods and len(set(self.kind)) > 1:
            raise InputError("--kind flooded goes with no other kind; run the others on their own")
        if self.threshold is not None and self.pfa is not None:
            raise InputError("--threshold and --pfa each set the threshold; give only one")
        if self.threshold is not None and self.evidence == "brightness":
            raise InputError("--threshold applies to the correlation; use --pfa with brightness")
        if self.smooth and (self.threshold is not None or self.pfa is not None):
            raise InputError("--threshold and --pfa decide each pixel alone; leave out --smooth")
        if self.sensitivity != "normal" and (self.threshold is not None or self.pfa is not None):
            raise InputError("--threshold and --pfa set the threshold; leave out --sensitivity")
        if self.pairs == "all" and self.estimator != "ple":
            raise InputError(f"--pairs all needs --estimator ple, not {self.estimator}")
        if self.uncertainty and self.estimator not in ("ple", "ml"):
            raise InputError("--uncertainty needs a likelihood: use --estimator ple or ml")


DECLARED = Settings.declared()
DEFAULTS = {name: declared.default for name, declared in DECLARED.items()}
MASKS = tuple(
    name
    for name, declared in DECLARED.items()
    if declared.check in (MASK, parsing.RASTER, parsing.VECTOR, parsing.MASK_LIST)
)


def displaced(given: Mapping[str, Any]) -> dict[str, Any]:
    """The inherited options to unset, because ``given`` has another way to make the mask."""
    exclusive = ("threshold", "pfa", "smooth")
    chosen = [name for name in exclusive if given.get(name) is not None]
    return {name: None for name in exclusive if chosen and name not in chosen}
