import numpy as np
import pytest
import rasterio

import changedet
from tests.paths import TRIPLET


def test_the_dataset_lies_where_the_inputs_do(tmp_path):
    found = changedet.detect(TRIPLET, uncertainty=True)
    dataset = found.to_xarray()
    with rasterio.open(TRIPLET[0]) as file:
        assert (found.crs, found.transform) == (file.crs, file.transform)
        x, y = file.xy(150, 40)
    assert dataset.ratio.sel(x=x, y=y) == found.ratio[150, 40]
    np.testing.assert_array_equal(dataset.interval.sel(interval_band="upper"), found.interval[1])

    dataset[["ratio", "change"]].to_netcdf(tmp_path / "maps.nc", engine="h5netcdf")
    with rasterio.open(f'NETCDF:"{tmp_path}/maps.nc":change') as file:
        assert (file.crs, file.transform) == (found.crs, found.transform)
        np.testing.assert_array_equal(file.read(1), found.change)


def test_arrays_have_no_place_and_a_missing_map_says_why():
    found = changedet.detect(changedet.simulate(size=60)[0])
    assert found.crs is None
    assert not found.to_xarray().coords
    with pytest.raises(changedet.InputError, match="complex dates"):
        _ = found.coherence
