"""The files beside a raster that say how to read or show it, and so come and go with it."""

from collections.abc import Mapping
from pathlib import Path

# GDAL lets these override the file beside them, even one that has since been replaced.
_GDAL = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr")
_STYLE = ".qml"
_STYLE_MARK = "<!-- changedet replaces this file. Remove this line to keep your edits. -->"
_OTHER_OUTPUTS = (".csv", ".geojson", ".gpkg", ".html", ".json", ".png", _STYLE)


def sidecars_of(name: str) -> list[str]:
    """The names that the sidecars of a file can have."""
    styled = Path(name).suffix.lower() not in _OTHER_OUTPUTS
    return [_sidecar(name, suffix) for suffix in (*_GDAL, *[_STYLE] * styled)]


def is_sidecar(name: str) -> bool:
    return name.endswith((*_GDAL, _STYLE))


def is_users_style(path: Path) -> bool:
    """Whether this is a style that someone saved from QGIS, which no run may replace."""
    if path.suffix != _STYLE or not path.exists():
        return False
    try:
        return _STYLE_MARK.encode() not in path.read_bytes()
    except OSError:
        return True


def write_sidecars(raster: Path, texts: Mapping[str, str]) -> None:
    for suffix, text in texts.items():
        if (name := _sidecar(raster.name, suffix)) in sidecars_of(raster.name):
            mark = f"\n{_STYLE_MARK}\n" if suffix == _STYLE else ""
            raster.with_name(name).write_text(text + mark, encoding="utf-8")


def _sidecar(name: str, suffix: str) -> str:
    return (Path(name).stem if suffix == _STYLE else name) + suffix
