"""What it costs to open many bands, and to read a cube in place of GeoTIFFs.

Usage: python -m benchmarks.inputs [SIDE]
"""

import logging
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import xarray as xr

import changedet
from tests.io.files import power, save, save_dates, scene_of

DATES = 6


def cpu_seconds(work) -> float:
    """The better of two runs, of which the first may load libraries."""
    times = []
    for _ in range(2):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def opening(folder: Path) -> None:
    dates = power((64, 64), dates=3000)
    plain = cpu_seconds(partial(scene_of, save_dates(folder, dates[:2])))
    for count, picked in ((300, [1, 2]), (3000, [1, 2]), (100, []), (1000, [])):
        stack = save(folder / "stack.tif", dates[:count])
        ratio = cpu_seconds(partial(scene_of, stack, bands=picked)) / plain
        print(f"Opening {len(picked) or 'all'} of {count} bands, against two files: {ratio:.1f}")


def cubes(side: int, folder: Path) -> None:
    dates = power((side, side), dates=DATES)
    cube = xr.DataArray(dates, dims=("time", "y", "x"), name="VV")
    packing = {"VV": {"zlib": True, "chunksizes": (DATES, 256, 256)}}
    cube.to_netcdf(folder / "c.nc", engine="h5netcdf", encoding=packing)
    cube.transpose("x", "y", "time").to_netcdf(folder / "t.nc", engine="scipy")
    cube.chunk(time=1, y=512, x=512).to_zarr(folder / "c.zarr")
    forms = {
        "GeoTIFF": save_dates(folder, dates, tiled=True, compress="deflate"),
        "NetCDF-4, chunks across the dates": folder / "c.nc",
        "Classic NetCDF, (x, y, time)": folder / "t.nc",
        "Zarr": folder / "c.zarr",
        "xarray with Dask": xr.open_zarr(folder / "c.zarr"),
    }
    times = {
        name: cpu_seconds(partial(changedet.detect, images, folder / "out", jobs=1))
        for name, images in forms.items()
    }
    for name, seconds in times.items():
        print(f"detect on {name}, against GeoTIFF: {seconds / times['GeoTIFF']:.2f}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        cubes(int(sys.argv[1]) if sys.argv[1:] else 1024, Path(name))
        opening(Path(name))
