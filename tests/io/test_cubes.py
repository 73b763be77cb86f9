import pickle
import shutil
import subprocess
import sys
from datetime import datetime
from itertools import pairwise

import cftime
import dask.array
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.crs import CRS

import changedet
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.io.gdal import gdal_runtime
from changedet.workflows.inputs import load_of
from tests.io.files import TRANSFORM, everything, power, said, save, save_dates, scene_of
from tests.io.server import serving

SHAPE = (64, 80)
TIMES = [datetime(2024, 5, day, 5, 10, 12) for day in (2, 14, 26)]
CLEAN = power(SHAPE, dates=6).reshape(2, 3, *SHAPE)
CLEAN[:, 1:, 10:30, 20:50] /= 8
UNITS = {
    "power": lambda values: values,
    "amplitude": np.sqrt,
    "dB": lambda values: 10 * np.log10(values),
    "dB x 100": lambda values: np.round(1000 * np.log10(values)).astype(np.int16),
}
pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning:zarr"),
    pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning"),
]


def cube(values=CLEAN, times=TIMES):
    rows, columns = values.shape[-2:]
    coordinates = {
        "band": ["VV", "VH"],
        "time": times,
        "y": TRANSFORM.f - 5 - 10 * np.arange(rows),
        "x": TRANSFORM.c + 5 + 10 * np.arange(columns),
        "spatial_ref": ((), 0, {"crs_wkt": CRS.from_epsg(32735).to_wkt()}),
    }
    return xr.DataArray(values, coordinates, ("band", "time", "y", "x"), name="backscatter")


def stored(data, container, path):
    if container == "xarray":
        return data
    if container.startswith("zarr"):
        data.to_zarr(path := f"{path}.zarr", zarr_format=int(container[4]), consolidated=False)
        return shutil.make_archive(path, "zip", path) if container.endswith("zip") else path
    data.to_netcdf(path := f"{path}.nc", engine=container)
    return path


def assert_clean(stack, expected=CLEAN, rtol=1e-5):
    assert_allclose(everything(stack), expected, rtol=rtol)
    assert (stack.grid.crs.to_epsg(), stack.grid.transform) == (32735, TRANSFORM)
    assert [date.time for date in stack.acquisitions] == TIMES


def geotiffs(data, path):
    transform = TRANSFORM @ TRANSFORM.translation(0, (TRANSFORM.f - 5 - float(data.y[0])) / 10)
    return [
        save(f"{path}_{time:%Y%m%dT%H%M%S}_{band}.tif", data.values[b, t], transform=transform)
        for t, time in enumerate(data.indexes["time"])
        for b, band in enumerate(data.band.values)
    ]


@pytest.mark.parametrize("seed", range(24))
def test_any_container_axis_order_units_and_slices_give_the_clean_scene(tmp_path, seed):
    random = np.random.default_rng(seed)
    container = ["h5netcdf", "scipy", "zarr2", "zarr3", "xarray", "geotiff"][seed % 6]
    unit = list(UNITS)[seed // 6]
    whole = cube(UNITS[unit](CLEAN))
    cuts = [0, *random.integers(24, 40, random.integers(2)), SHAPE[0]]
    images = []
    for at, (top, bottom) in enumerate(pairwise(cuts)):
        part = whole.isel(y=slice(max(top - 4, 0), bottom))
        part = part.assign_coords(time=part.time + np.timedelta64(25 * at, "s"))
        if container == "geotiff":
            images += geotiffs(part, tmp_path / "s")
            continue
        if container != "xarray":  # Arrays keep the order of their rows and columns.
            part = part.isel({d: slice(None, None, random.choice([1, -1])) for d in "yx"})
        part = part.transpose(*random.permutation(part.dims).tolist())
        part = part.to_dataset("band") if random.integers(2) else part
        images.append(stored(part, container, tmp_path / str(at)))
    # Speckle alone does not prove amplitude in so few pixels.
    stack = scene_of(images, units="amplitude" if unit == "amplitude" else "auto")
    assert_clean(pickle.loads(pickle.dumps(stack)), rtol=0.002 if "100" in unit else 1e-5)
    assert not said(stack, "warning")


def test_a_cube_gives_the_mask_of_its_geotiffs(tmp_path):
    clean = changedet.detect(geotiffs(cube(), tmp_path / "s"))
    found = changedet.detect(cube().transpose("x", "band", "y", "time").chunk(x=32))
    assert clean.change[12:28, 22:48].all()
    assert_array_equal(found.change, clean.change)
    assert_array_equal(found.ratio, clean.ratio)
    assert (found.crs, found.transform) == (clean.crs, clean.transform)


def test_a_lazy_array_is_read_only_where_it_is_needed():
    computed = set()

    def block(block_id):
        computed.add(block_id)
        return power((256, 256), dates=4, seed=sum(block_id)).reshape(2, 2, 256, 256)

    chunks = ((2,), (2,), (256,) * 30, (256,) * 30)
    lazy = dask.array.map_blocks(block, chunks=chunks, meta=np.empty((0,) * 4, np.float32))
    stack = scene_of(cube(lazy, TIMES[:2]), bands=["VV"])
    assert len(computed) < 90
    computed.clear()
    stack.read(Box(300, 600, 400, 700))
    assert computed == {(0, 0, 1, 2)}


@pytest.mark.parametrize("container", ["xarray", "h5netcdf", "zarr3", "zarr2.zip"])
def test_static_layers_and_coordinates_are_not_dates(tmp_path, container):
    ground = ("y", "x"), CLEAN[1, 0]
    data = xr.Dataset({"sigma0": cube()[0].drop_vars("band"), "landcover": ground})
    data = data.assign(incidence=data.sigma0 + 30).assign_coords(xc=ground)
    assert_clean(scene_of(stored(data, container, tmp_path / "c")), CLEAN[:1])


def test_trees_groups_and_single_variables(tmp_path):
    data = cube().to_dataset("band")
    assert_clean(scene_of(xr.DataTree.from_dict({"radar": data})))
    data.to_netcdf(tmp_path / "g.nc", group="a/b", engine="h5netcdf")
    assert_clean(scene_of(tmp_path / "g.nc"))
    assert_clean(scene_of(f"NETCDF:{stored(data, 'scipy', tmp_path / 'c')}:VH"), CLEAN[1:])
    assert_clean(scene_of(f"{stored(data, 'zarr3', tmp_path / 'c')}/VH"), CLEAN[1:])


def test_packed_values_and_their_fill(tmp_path):
    values = np.where(np.indices(SHAPE)[0] < 5, np.nan, CLEAN)
    packing = {"dtype": "int16", "scale_factor": 0.002, "add_offset": -10, "_FillValue": 32_000}
    data = cube(UNITS["dB"](values))
    data.encoding.update(packing)
    for container in ("h5netcdf", "zarr2", "zarr3"):
        assert_clean(scene_of(stored(data, container, tmp_path / container)), values, 3e-4)


def test_coordinates_of_corners_and_the_tracks_of_a_stac_search():
    data = cube().assign_attrs(transform=tuple(TRANSFORM @ TRANSFORM.translation(-7, -3)))
    assert_clean(scene_of(data))
    states = "time", ["ascending", "ascending", "descending"]
    data = data.assign_coords({"x": data.x - 5, "y": data.y + 5, "sat:orbit_state": states})
    assert_clean(stack := scene_of(data))
    assert "different orbits" in said(stack, "warning")


def test_uneven_coordinates_give_no_georeferencing_and_a_warning():
    stack = scene_of(cube().drop_isel(x=[40, 41, 42]))
    assert "x of the cube are not evenly spaced" in said(stack, "warning")
    assert not stack.grid.georeferenced


@pytest.mark.parametrize("container", ["h5netcdf", "scipy", "zarr3"])
def test_a_truncated_cube_is_refused(tmp_path, container):
    stored(cube(), container, tmp_path / "c")
    largest = max(
        filter(lambda p: p.is_file(), tmp_path.rglob("*")), key=lambda p: p.stat().st_size
    )
    largest.write_bytes(largest.read_bytes()[:-5000])
    with pytest.raises(InputError, match="truncated"):
        scene_of(next(tmp_path.iterdir()))


@pytest.mark.parametrize("version", [2, 3])
def test_a_store_on_a_server_may_lack_chunks_but_not_deny_them(tmp_path, monkeypatch, version):
    values = CLEAN.copy()
    values[:, :, :16] = np.nan
    cube(values).chunk(y=16).transpose(..., "y").to_zarr(tmp_path / "c.zarr", zarr_format=version)
    with serving(tmp_path, monkeypatch) as server:
        stack = scene_of(url := f"{server.url}/c.zarr?sig=hush")
        assert_clean(pickle.loads(pickle.dumps(stack)), values)
        server.fault = lambda _, request: 403 if "backscatter/" in request.path else None
        with pytest.raises(InputError, match="status 403") as refusal:
            scene_of(url)
        assert "hush" not in str(refusal.value)
        with pytest.raises(InputError, match="Check the address"):
            scene_of(f"{server.url}/other.zarr")


@pytest.mark.parametrize("version", [2, 3])
def test_arrays_whose_axes_have_no_names_are_dates_rows_and_columns(tmp_path, version):
    zarr.save_array(tmp_path / "a.zarr", CLEAN[0], zarr_format=version)
    zarr.save_group(tmp_path / "g.zarr", vv=CLEAN[0], vh=CLEAN[1], zarr_format=version)
    assert_array_equal(everything(scene_of(tmp_path / "a.zarr")), CLEAN[:1])
    assert_array_equal(everything(scene_of(tmp_path / "g.zarr")), CLEAN)


def test_a_classic_cube_in_a_zip_or_on_a_server(tmp_path, monkeypatch):
    stored(cube(), "scipy", tmp_path / "c")
    archive = shutil.make_archive(tmp_path / "a", "zip", tmp_path, "c.nc")
    assert_clean(scene_of(f"/vsizip/{archive}/c.nc"))
    with serving(tmp_path, monkeypatch) as server:
        assert_clean(pickle.loads(pickle.dumps(scene_of(f"{server.url}/c.nc"))))


MARKED = np.indices(SHAPE)[0] < 5


@pytest.mark.parametrize("container", ["h5netcdf", "scipy", "zarr3", "xarray"])
@pytest.mark.parametrize(
    ("value", "attrs"),
    [
        (50, {"valid_range": [0.0, 10.0]}),
        (50, {"valid_max": 10.0}),
        (1e-9, {"valid_min": 1e-6}),
        (7.7, {"missing_value": [5.5, 7.7]}),
    ],
)
def test_each_way_of_cf_to_mark_invalid_values(tmp_path, container, value, attrs):
    data = cube(np.where(MARKED, np.float32(value), CLEAN)).assign_attrs(attrs)
    assert_clean(scene_of(stored(data, container, tmp_path / "c")), np.where(MARKED, np.nan, CLEAN))


@pytest.mark.parametrize("limits", [np.int16([-5000, 1000]), np.float32([-50, 10])])
def test_a_valid_range_of_packed_values_also_after_xarray_has_unpacked_them(tmp_path, limits):
    packed = np.where(MARKED, np.int16(2000), UNITS["dB x 100"](CLEAN))
    data = cube(packed).assign_attrs(scale_factor=0.01, valid_range=limits)
    with xr.open_dataset(path := stored(data, "scipy", tmp_path / "c")) as unpacked:
        for images in (path, unpacked):
            assert_clean(scene_of(images), np.where(MARKED, np.nan, CLEAN), rtol=0.002)


@pytest.mark.parametrize(
    ("sound", "unsound", "attrs"),
    [
        (3, 0, {"flag_values": [0, 3, 4], "flag_meanings": "shadow no_layover_or_shadow water"}),
        (1, 5, {"flag_masks": [1, 2, 4], "flag_meanings": "land layover invalid"}),
        (2**20, 2**17, {"flag_masks": [2**17, 2**20], "flag_meanings": "rfi water"}),
        (1, 2, {"flag_masks": [3, 3], "flag_values": [1, 2], "flag_meanings": "not_masked masked"}),
        (0, 2, {"flag_values": [1, 2], "flag_meanings": "layover shadow"}),
        (3, 2, {"flag_masks": [1, 2], "flag_meanings": "valid water"}),
        (0, 1, {"flag_values": [0, 1, 2], "flag_meanings": "notLayover isLayover NoData"}),
    ],
)
def test_flags_that_mean_harm_are_applied(sound, unsound, attrs):
    flags = ("y", "x"), np.where(MARKED, unsound, sound).astype(np.uint32), attrs
    assert_clean(scene_of(cube().to_dataset().assign(state=flags)), np.where(MARKED, np.nan, CLEAN))


def test_flags_of_unknown_meaning_are_named():
    attrs = {"flag_values": [0, 1], "flag_meanings": "good suspect"}
    stack = scene_of(cube().to_dataset().assign(state=(("y", "x"), MARKED.astype("i1"), attrs)))
    assert_clean(stack)
    assert "Not applying the mask the cube:state" in said(stack)


def test_nodata_counts_beside_the_fill_that_xarray_adds(tmp_path):
    data = cube(np.where(MARKED, np.float32(7), CLEAN)).assign_attrs(nodata=7.0)
    path = stored(data, "h5netcdf", tmp_path / "c")
    assert_clean(scene_of(path), np.where(MARKED, np.nan, CLEAN))


def test_backscatter_may_set_its_own_values_aside_as_flags():
    data = cube(np.where(MARKED, np.float32(7), CLEAN))
    data = data.assign_attrs(flag_values=[7, 8], flag_meanings="layover shadow")
    assert_clean(scene_of(data), np.where(MARKED, np.nan, CLEAN))


def test_a_netcdf_file_can_be_written_again_after_a_run(tmp_path):
    path = stored(cube(), "h5netcdf", tmp_path / "c")
    with gdal_runtime():
        stack = scene_of(path)
        assert_clean(stack)
    assert_clean(scene_of(stored(cube(2 * CLEAN), "h5netcdf", tmp_path / "c")), 2 * CLEAN)


def test_a_plain_run_imports_no_library_for_cubes_or_vectors(tmp_path):
    arguments = ["detect", *save_dates(tmp_path, CLEAN[0, :2]), "-o", str(tmp_path / "out")]
    code = (
        f"import sys, changedet.cli.main as m; assert not m.run({arguments}); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"h5py", "xarray", "zarr", "dask", "pyogrio", "shapely", "pyproj"} & set(loaded)


def test_a_height_is_not_the_rows_where_there_is_a_y():
    assert_clean(scene_of(cube().expand_dims(height=[0])))


def test_a_numbered_axis_beside_time_is_asked_about():
    data = cube().assign_coords(band=[1, 2])
    with pytest.raises(InputError, match=r"Choose with --band: 1 \(backscatter_band1\)"):
        scene_of(data)
    assert_clean(scene_of(data, bands=["band2"]), CLEAN[1:])


def test_groups_may_name_the_dates():
    dates = {f"{t:%Y%m%dT%H%M%S}": cube().sel(time=t, drop=True).to_dataset("band") for t in TIMES}
    assert_clean(scene_of(xr.DataTree.from_dict(dates)))


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian"])
@pytest.mark.parametrize("start", ["0001-01-01", "1500-03-01", "1900-01-01"])
def test_times_count_from_any_year(start, calendar):
    attrs = {"units": f"seconds since {start}", "calendar": calendar}
    seconds = cftime.date2num(TIMES, **attrs)
    assert_clean(scene_of(cube().assign_coords(time=("time", seconds, attrs))))


def test_the_budget_counts_the_chunks_that_are_kept():
    plain, kept = (load_of(scene_of(cube().chunk(time=n, band=1)), 5).reserved for n in (1, 3))
    assert kept - plain == CLEAN.nbytes
