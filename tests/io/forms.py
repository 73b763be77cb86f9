"""One scene of power, saved in each form that users have. Each function returns the paths."""

import zipfile
from pathlib import Path

import numpy as np
import rasterio.shutil

from tests.io.files import save, save_dates


def decibels(dates):
    return 10 * np.log10(dates)


def scaled_decibels(folder, dates):
    stored = np.where(np.isnan(dates), -32768, np.round(100 * decibels(dates))).astype(np.int16)
    return save_dates(folder, stored, nodata=-32768, attributes={"scales": [0.01]})


def complex_samples(folder, dates):
    phase = np.random.default_rng(0).uniform(0, 2 * np.pi, dates.shape)
    samples = np.sqrt(np.nan_to_num(dates)) * np.exp(1j * phase)
    return save_dates(folder, samples.astype(np.complex64))


def envi(folder, dates):
    return save_dates(folder, np.nan_to_num(dates), ".img", driver="ENVI")


def big_endian_envi_headers(folder, dates):
    headers = [Path(path).with_suffix(".hdr") for path in envi(folder, dates)]
    for header, date in zip(headers, dates, strict=True):
        header.write_text(header.read_text().replace("byte order = 0", "byte order = 1"))
        np.nan_to_num(date).astype(">f4").tofile(header.with_suffix(".img"))
    return headers


def zipped(folder, dates):
    with zipfile.ZipFile(folder / "dates.zip", "w") as archive:
        for path in save_dates(folder, dates):
            archive.write(path, f"inner/{Path(path).name}")
    return [f"/vsizip/{folder}/dates.zip/inner/{n}.tif" for n in range(len(dates))]


def netcdf(folder, dates):
    for path in (paths := save_dates(folder, dates, nodata=np.nan)):
        rasterio.shutil.copy(path, f"{path}.nc", driver="netCDF")
    return [f"{path}.nc" for path in paths]


def filled_with(value, convert=lambda dates: dates, **profile):
    def form(folder, dates):
        stored = np.where(np.isnan(dates), value, convert(dates)).astype(np.float32)
        return save_dates(folder, stored, **profile)

    return form


def mask_band(folder, dates):
    return save_dates(folder, np.nan_to_num(dates, nan=7), mask=~np.isnan(dates[0]))


def mixed_units(folder, dates):
    return save_dates(folder, [np.sqrt(dates[0]), decibels(dates[1]), *dates[2:]])


FORMS = {
    "power": save_dates,
    "float64": lambda folder, dates: save_dates(folder, dates.astype(np.float64)),
    "tiled": lambda folder, dates: save_dates(folder, dates, tiled=True, compress="deflate"),
    "amplitude": lambda folder, dates: save_dates(folder, np.sqrt(dates)),
    "decibels": lambda folder, dates: save_dates(folder, decibels(dates)),
    "scaled decibels": scaled_decibels,
    "mixed units": mixed_units,
    "complex": complex_samples,
    "envi": envi,
    "big-endian envi": big_endian_envi_headers,
    "zipped": zipped,
    "zipped, through pathlib": lambda folder, dates: [Path(p) for p in zipped(folder, dates)],
    "netcdf": netcdf,
    "dates as bands": lambda folder, dates: [save(folder / "stack.tif", dates)],
    "zero fill": filled_with(0),
    "zero fill beside a tag": filled_with(0, nodata=-9999),
    "zero fill in decibels": filled_with(0, decibels),
    "-99 in decibels": filled_with(-99, decibels),
    "-100 in decibels": filled_with(-100, decibels),
    "-inf in decibels": filled_with(-np.inf, decibels),
    "-1 fill": filled_with(-1),
    "-9999 fill": filled_with(-9999),
    "-9999 in amplitude": filled_with(-9999, np.sqrt),
    "-3.4e38 fill": filled_with(-3.4e38),
    "9.97e36 fill": filled_with(9.96921e36),
    "65535 fill": filled_with(65535),
    "infinite fill": filled_with(np.inf),
    "declared fill": filled_with(1.1, nodata=1.1),
    "mask band": mask_band,
}
