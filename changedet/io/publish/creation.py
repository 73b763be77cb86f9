"""GDAL creation options: the defaults, and a trial of the user's before any work is done."""

from dataclasses import dataclass

import numpy as np
import rasterio.shutil
from rasterio.io import MemoryFile

from changedet.core.errors import InputError
from changedet.core.grid import Grid
from changedet.io.gdal import GDAL_ERRORS, gdal_call, gdal_messages, open_dataset, root_cause

_BLOCK_SIDE = "256"

# These would move georeferencing to a sidecar, leave blocks out, or change the values.
_REFUSED = ("SPARSE_OK", "PROFILE", "TFW", "NBITS", "DISCARD_LSB", "STREAMABLE_OUTPUT", "PIXELTYPE")
# These would be taken for arguments of rasterio.open.
_RESERVED = ("DRIVER", "COUNT", "DTYPE", "NODATA", "WIDTH", "HEIGHT", "CRS", "TRANSFORM")
_LOSSY = ("JPEG", "WEBP")
_COG_NAMES = {"ZLEVEL": "LEVEL", "ZSTD_LEVEL": "LEVEL", "BLOCKXSIZE": "BLOCKSIZE"}


@dataclass(frozen=True)
class WriteOptions:
    """``creation`` holds GDAL creation options, as checked pairs of name and value."""

    creation: tuple[tuple[str, str], ...] = ()
    cog: bool = False
    threads: int = 1
    block_rows: int = 256

    @property
    def creation_options(self) -> dict[str, str]:
        return {name: value.upper() for name, value in self.creation}


def tiff_options(options: WriteOptions, dtype: str) -> dict[str, str]:
    """Options for the GTiff driver. Under ``cog`` this file is only a step on the way."""
    defaults = {
        "TILED": "YES",
        "BLOCKXSIZE": _BLOCK_SIDE,
        "BLOCKYSIZE": str(options.block_rows),
        "INTERLEAVE": "BAND",
        "PHOTOMETRIC": "MINISBLACK",
        "ZLEVEL": "1",
        **_shared_defaults(options),
    }
    if dtype == "uint8":
        del defaults["PHOTOMETRIC"]  # A colour table sets its own.
    if options.cog:
        # Noisy floats hardly shrink, so compressing them twice only costs time.
        return defaults | ({"COMPRESS": "NONE"} if _is_float(dtype) else {})
    return defaults | _chosen(options, dtype)


def cog_options(options: WriteOptions, dtype: str) -> dict[str, str]:
    """Options for the COG driver. GTiff's names for the level and the block size work too."""
    chosen = {
        _COG_NAMES.get(name, name): value
        for name, value in _chosen(options, dtype).items()
        if name not in ("TILED", "BLOCKYSIZE")
    }
    resampling = "AVERAGE" if _is_float(dtype) else "NEAREST"
    defaults = {"BLOCKSIZE": _BLOCK_SIDE, "RESAMPLING": resampling, **_shared_defaults(options)}
    return defaults | ({} if "COMPRESS" in chosen else {"LEVEL": "1"}) | chosen


def check_creation(options: WriteOptions, dtype: str = "float32") -> None:
    """Refuse options that GDAL rejects or ignores, or that change a tiny file's values or grid."""
    chosen = options.creation_options
    if not chosen:
        return
    for name, value in chosen.items():
        if name in _REFUSED + _RESERVED or (name.endswith("COMPRESS") and value in _LOSSY):
            raise InputError(f"--co {name}={value} would lose values or metadata. Leave it out.")
    with gdal_messages() as complaints:  # Of an unknown option, GDAL only warns.
        try:
            with gdal_call():
                for each in dict.fromkeys((dtype, "float32")):  # Small integers hide a small loss.
                    _trial(options, each)
        except (*GDAL_ERRORS, ValueError, SystemError) as error:  # The last from rasterio 1.4.0.
            complaints.append(root_cause(error))
    if complaints:
        listed = " ".join(f"--co {name}={value}" for name, value in chosen.items())
        driver = "COG" if options.cog else "GTiff"
        raise InputError(f"{listed}: {complaints[0]}.\nSee gdalinfo --format {driver}.")


def _shared_defaults(options: WriteOptions) -> dict[str, str]:
    return {"COMPRESS": "DEFLATE", "BIGTIFF": "IF_SAFER", "NUM_THREADS": str(options.threads)}


def _chosen(options: WriteOptions, dtype: str) -> dict[str, str]:
    chosen = options.creation_options
    # One --co serves all outputs, and masks cannot take the floating-point predictor.
    if not _is_float(dtype) and chosen.get("PREDICTOR") in ("3", "FLOATING_POINT"):
        del chosen["PREDICTOR"]
    return chosen


def _is_float(dtype: str) -> bool:
    return np.dtype(dtype).kind == "f"


def _trial(options: WriteOptions, dtype: str) -> None:
    grid = Grid.projected((16, 16), 32735, (740_000, 9_830_000), 10)
    noise = np.random.default_rng(0).uniform(0, 1 if _is_float(dtype) else 4, (1, *grid.shape))
    values = noise.astype(dtype)
    profile = {"driver": "GTiff", "count": 1, "dtype": dtype, **grid.profile()}
    with MemoryFile() as tiled, MemoryFile() as cog:
        with open_dataset(tiled.name, "w", **profile, **tiff_options(options, dtype)) as dataset:
            dataset.write(values)
        if options.cog:
            rasterio.shutil.copy(tiled.name, cog.name, driver="COG", **cog_options(options, dtype))
        with open_dataset(cog.name if options.cog else tiled.name) as dataset:
            if dataset.transform != grid.transform or not np.array_equal(dataset.read(), values):
                raise ValueError("this would change the values or the grid")
