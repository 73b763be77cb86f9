"""Choose which band of which source stands for each date."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from changedet.core import limits
from changedet.core.errors import InputError
from changedet.core.sampling import sample_boxes
from changedet.io import paths
from changedet.io.readers.arrays import Plane
from changedet.io.readers.opening import open_source
from changedet.io.readers.rasters import open_raster
from changedet.io.readers.source import Band, Source, is_path

Choice = tuple[Source, Band]
POLARISATIONS = {"vv", "vh", "hh", "hv"}


def choose_bands(
    images: Any, wanted: Sequence[int | str], fewest_dates: int = 2
) -> list[list[Choice]]:
    """For each band of the scene, its source and band on each date."""
    single = is_path(images) or getattr(images, "ndim", 0) > 1 or not isinstance(images, Iterable)
    items = [images] if single else list(images)
    _check_dates(len(items), least=1)
    if single and getattr(images, "ndim", 0) == 3 and not wanted:
        return choose_bands(_dates_of(images), wanted, fewest_dates)
    sources = [open_source(item, f"image {n}") for n, item in enumerate(items, 1)]
    if len(sources) == 1:
        chosen = _dates_in_one_source(sources[0], wanted)
        if fewest_dates == 1 and len({polarisation(*choice) for choice in chosen[0]}) > 1:
            chosen = [[choice] for choice in chosen[0]]
    elif wanted:
        chosen = [[select_band(source, key) for source in sources] for key in wanted]
    else:
        chosen = [[only_band(source) for source in sources]]
    if len({(dates[0][0].name, dates[0][1].index) for dates in chosen}) < len(chosen):
        raise InputError("--band names the same band twice. Give each band once.")
    for dates in chosen:
        _check_dates(len(dates), least=fewest_dates)
        _check_polarisations(dates)
    return chosen


def _dates_of(cube: Any) -> list[Any]:
    return list(cube) if np.ma.isMA(cube) else [Plane(cube, (at,)) for at in range(cube.shape[0])]


def select_band(source: Source, key: int | str) -> Choice:
    """The band or subdataset with this number, this name, or this word in its name."""
    if source.subdatasets:
        return only_band(_select_subdataset(source, key))
    names = [band.name for band in source.bands]
    if len(names) == 1 and not names[0]:
        names = [polarisation(source, source.bands[0]) or ""]
    return source, source.bands[_position(source, names, key)]


def polarisation(source: Source, band: Band) -> str | None:
    """VV, VH, HH or HV, if the band's name, a tag or the file's name gives just one."""
    tags = {**source.tags, **band.tags}
    tagged = [value for key, value in tags.items() if re.fullmatch("(?i)polari[sz]ation", key)]
    for text in [band.name, *tagged, paths.base_name(source.name)]:
        if len(found := words(text) & POLARISATIONS) == 1:
            return found.pop().upper()
    return None


def words(text: str) -> set[str]:
    return set(re.findall(r"[a-z0-9]+", text.lower()))


def only_band(source: Source) -> Choice:
    """The band of a source that leaves no choice."""
    bands = source.data_bands
    if len(source.subdatasets) == 1:
        return select_band(source, 1)
    if len(bands) == 1 or _is_grey_picture(source):
        return source, bands[0]
    what = "is a colour picture" if source.is_rgb else "holds several bands"
    raise InputError(f"{source.name} {what}. Choose with --band: {_choices(source)}.")


def _is_grey_picture(source: Source) -> bool:
    if not source.is_rgb:
        return False
    return all(
        np.array_equal(source.bands[0].read(box), other.read(box))
        for box in sample_boxes(source.grid.shape)
        for other in source.bands[1:3]
    )


def _dates_in_one_source(source: Source, wanted: Sequence[int | str]) -> list[list[Choice]]:
    """Variables with a time axis are the scene's bands. Anything else that is picked is a date."""
    if source.subdatasets and wanted:
        variables = [_select_subdataset(source, key) for key in wanted]
        if len({len(variable.bands) for variable in variables}) == 1 < len(variables[0].bands):
            return [[(variable, band) for band in variable.bands] for variable in variables]
    if wanted:
        return [[select_band(source, key) for key in wanted]]
    if source.subdatasets or _is_grey_picture(source):
        return [[only_band(source)]]
    return [[(source, band) for band in source.data_bands]]


def _select_subdataset(source: Source, key: int | str) -> Source:
    names = [_subdataset_name(path) for path in source.subdatasets]
    at = _position(source, names, key)
    return open_raster(source.subdatasets[at], f"{source.name}:{names[at]}")


def _subdataset_name(path: str) -> str:
    return path.rpartition(":")[2].strip('/"')


def _position(source: Source, names: list[str], key: int | str) -> int:
    text = str(key).strip().lower()
    if text.isdecimal() and 1 <= int(text) <= len(names):
        return int(text) - 1
    found = [at for at, name in enumerate(names) if text and name.lower() == text]
    if not found and not text.isdecimal():
        found = [at for at, name in enumerate(names) if text and words(text) <= words(name)]
    if len(found) != 1:
        problem = "several bands that match" if found else "no band"
        raise InputError(
            f"{source.name} has {problem} {key!r}. Choose with --band: {_choices(source)}."
        )
    return found[0]


def _choices(source: Source) -> str:
    names = [_subdataset_name(path) for path in source.subdatasets]
    names = names or [band.name for band in source.bands]
    listed = [f"{n} ({name})" if name else str(n) for n, name in enumerate(names, 1)]
    return ", ".join(listed[:40]) + (f", ... {len(listed)}" if len(listed) > 40 else "")


def _check_dates(count: int, least: int) -> None:
    if count < least:
        raise InputError(
            f"Change needs at least two dates, and there is {count or 'none'}. "
            "Give a file for each date, or one file with the dates as bands; in Python, a list."
        )
    if count > limits.MAX_DATES:
        raise InputError(f"{count} dates are more than the limit of {limits.MAX_DATES}. Use fewer.")


def _check_polarisations(dates: list[Choice]) -> None:
    named = {polarisation(source, band): (source, band) for source, band in reversed(dates)}
    named.pop(None, None)
    if len(named) > 1:
        sides = [
            f"{source.name}{f' band {band.index}' if len(source.bands) > 1 else ''} is {name}"
            for name, (source, band) in reversed(named.items())
        ]
        raise InputError(
            f"{' but '.join(sides)}, and their difference is not change.\n"
            "Give the same polarisation for every date, or choose it by name with --band."
        )
