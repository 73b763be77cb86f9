import gzip
import resource
import tarfile
from pathlib import Path

import numpy as np
import pytest
import rasterio.shutil
from numpy.testing import assert_array_equal

from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.io import gdal
from changedet.io.maps import open_map
from tests.io.files import save
from tests.io.virtual import RAW, SIMPLE, R, save_vrt, values


def raw_vrt(folder):
    R.tofile(folder / "a.bin")
    return save_vrt(folder / "a.vrt", RAW, "a.bin"), folder / "a.bin"


def envi(folder):
    return save(folder / "a.img", R, driver="ENVI"), folder / "a.img"


def packed_envi(folder):
    name, data = envi(folder)
    data.write_bytes(gzip.compress(data.read_bytes()))
    with open(folder / "a.hdr", "a") as header:
        header.write("file compression = 1\n")
    return name, data


def classic_netcdf(folder):
    rasterio.shutil.copy(save(folder / "a.tif", R), folder / "a.nc", driver="netCDF", FORMAT="NC")
    return folder / "a.nc", folder / "a.nc"


def behind_two_vrts(inner):
    def form(folder):
        name, data = inner(folder)
        save_vrt(folder / "b.vrt", SIMPLE, Path(name).name)
        return save_vrt(folder / "c.vrt", SIMPLE, "b.vrt"), data

    return form


def in_tar(mode, suffix):
    def form(folder):
        envi(folder)
        with tarfile.open(folder / f"a{suffix}", mode) as archive:
            for name in ("a.hdr", "a.img"):
                archive.add(folder / name, name)
        return f"/vsitar/{folder}/a{suffix}/a.img", folder / f"a{suffix}"

    return form


def by_driver(driver, file, data=None, **options):
    return lambda folder: (
        save(folder / file, R, driver=driver, **options),
        folder / (data or file),
    )


FORMS = {
    "raw VRT": raw_vrt,
    "raw VRT behind VRTs": behind_two_vrts(raw_vrt),
    "ENVI behind VRTs": behind_two_vrts(envi),
    "gzipped ENVI": packed_envi,
    "tar": in_tar("w", ".tar"),
    "tar.gz": in_tar("w:gz", ".tar.gz"),
    "NetCDF behind VRTs": behind_two_vrts(classic_netcdf),
    "PCIDSK": by_driver("PCIDSK", "a.pix"),
    "PCIDSK by pixel": by_driver("PCIDSK", "a.pix", interleaving="PIXEL"),
    "PCIDSK in tiles": by_driver("PCIDSK", "a.pix", interleaving="TILED", tilesize=32),
    "PCIDSK in files": by_driver("PCIDSK", "a.pix", "a.001", interleaving="FILE"),
    "ISCE": by_driver("ISCE", "a.amp"),
    "SAGA": by_driver("SAGA", "a.sdat"),
    "Erdas": by_driver("HFA", "a.img"),
    "ERS": by_driver("ERS", "a.ers", "a"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_whole_file_is_read_and_half_of_it_refused(tmp_path, form):
    (tmp_path / "whole").mkdir()
    (tmp_path / "cut").mkdir()
    name, data = FORMS[form](tmp_path / "whole")
    assert_array_equal(values(name), R)
    assert data in open_map(name).files
    name, data = FORMS[form](tmp_path / "cut")
    data.write_bytes(data.read_bytes()[: data.stat().st_size // 2])
    with pytest.raises(InputError, match=r"truncated|not a raster"):
        values(name)


def test_a_wide_raw_file_is_checked_though_gdal_reads_it_in_parts(tmp_path):
    name = save(tmp_path / "a.bil", np.ones((4, 20_000), np.float32), driver="EHdr")
    Path(name).write_bytes(Path(name).read_bytes()[:-4])
    with pytest.raises(InputError, match="truncated"):
        open_map(name)


def test_a_vrt_that_names_itself_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"a\.vrt"):
        values(save_vrt(tmp_path / "a.vrt", SIMPLE, "./a.vrt"))


def test_a_long_series_does_not_hold_every_file_open(tmp_path, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (30, 30))
    name = save(tmp_path / "a.tif", R)
    with gdal.gdal_runtime():
        maps = [open_map(name) for _ in range(25)]
        for each in maps:
            assert_array_equal(each.read(Box.whole(R.shape)), R)
        assert sum(each.values.handle._dataset is not None for each in maps) <= 10
