import pickle
import resource

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal
from PIL import Image
from rasterio.crs import CRS
from rio_cogeo import cog_validate

from changedet.core.errors import ChangedetError, InputError
from changedet.core.geometry import Box, tiles
from changedet.core.grid import ControlPoint, Grid
from changedet.io.maps import open_map
from changedet.io.publish.creation import WriteOptions, check_creation
from changedet.io.publish.writer import MapLayout, RasterWriter, verify
from changedet.workflows.options.settings import Settings

GRID = Grid.projected((600, 700), 32735, (740_000, 9_830_000), 10)
VALUES = np.random.default_rng(0).random((3, *GRID.shape), np.float32)
MASK = np.where(VALUES[0] > 0.5, 3, 0).astype(np.uint8)
FLOATS = MapLayout(("low", "high", "mean"), "float32", np.nan, tags={"window": 5})
KINDS = MapLayout(("kind",), "uint8", 255, {0: (0, 0, 0, 255), 3: (255, 0, 0, 255)})


def write(path, array, layer, grid=GRID, **options):
    with RasterWriter(
        path, grid, layer, WriteOptions(Settings(co=options.pop("creation", ())).co, **options)
    ) as writer:
        for box in reversed(list(tiles(grid.shape, (250, 333)))):
            writer.write(box, array[box.index])
    return path


@pytest.mark.parametrize("options", [{}, {"threads": 2}, {"cog": True}])
def test_values_and_metadata_come_back(tmp_path, options):
    with rasterio.open(write(tmp_path / "r.tif", VALUES, FLOATS, **options)) as dataset:
        assert_array_equal(dataset.read(), VALUES)
        assert (dataset.descriptions, dataset.tags()["window"]) == (FLOATS.descriptions, "5")
        assert (dataset.block_shapes[0], dataset.compression.name) == ((256, 256), "deflate")
        assert Grid.of(dataset) == GRID
        assert np.isnan(dataset.nodata)
    assert [path.name for path in tmp_path.iterdir()] == ["r.tif"]


def test_a_cog_of_a_mask_is_valid_and_its_overviews_invent_no_class(tmp_path):
    path = write(tmp_path / "kind.tif", MASK, KINDS, cog=True)
    assert cog_validate(path, strict=True, quiet=True)[0]
    with rasterio.open(path, overview_level=0) as overview:
        assert set(np.unique(overview.read())) == {0, 3}
        assert (overview.colormap(1)[3], overview.nodata) == ((255, 0, 0, 255), 255)


@pytest.mark.parametrize("cog", [False, True])
@pytest.mark.parametrize("located", [False, True])
def test_control_points_or_nothing_are_carried_over(tmp_path, located, cog):
    points = tuple(ControlPoint(r, c, 29 + c / 64, -r / 64, 5) for r in (0, 600) for c in (0, 700))
    grid = Grid(GRID.shape, CRS.from_epsg(4326), gcps=points) if located else Grid(GRID.shape)
    assert open_map(write(tmp_path / "m.tif", MASK, KINDS, grid, cog=cog)).grid == grid
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("cog", [False, True])
@pytest.mark.parametrize(("array", "layer"), [(VALUES, FLOATS), (MASK, KINDS)])
def test_one_set_of_creation_options_serves_maps_and_masks(tmp_path, array, layer, cog):
    creation = ["compress=zstd", "PREDICTOR=3", "BLOCKXSIZE=128", "BLOCKYSIZE=128"]
    with rasterio.open(write(tmp_path / "a.tif", array, layer, creation=creation, cog=cog)) as read:
        assert (read.compression.name, read.block_shapes[0]) == ("zstd", (128, 128))
        assert_array_equal(read.read().squeeze(), array)


@pytest.mark.parametrize("cog", [False, True])
@pytest.mark.parametrize(
    "option",
    ["COMPRESS", "COMPRESS=ZIP9", "COMPRES=LZW", "BLOCKXSIZE=100", "COMPRESS=JPEG", "PREDICTOR=7"],
)
def test_a_bad_creation_option_is_refused_before_a_file_is_made(tmp_path, option, cog):
    with pytest.raises(InputError, match="--co"):
        write(tmp_path / "r.tif", VALUES, FLOATS, creation=[option], cog=cog)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("creation", "cog"),
    [
        ("COMPRESS=LERC MAX_Z_ERROR=0.6", False),
        ("COMPRESS=LERC_DEFLATE MAX_Z_ERROR=0.001", True),
        ("TILING_SCHEME=GoogleMapsCompatible", True),
    ],
)
def test_an_option_that_changes_values_or_the_grid_is_refused(tmp_path, creation, cog):
    with pytest.raises(InputError, match="would change the values or the grid"):
        write(tmp_path / "r.tif", VALUES, FLOATS, creation=creation.split(), cog=cog)


def test_a_lossy_option_is_refused_for_a_mask_too():
    with pytest.raises(InputError, match="would change the values"):
        check_creation(WriteOptions((("COMPRESS", "LERC"), ("MAX_Z_ERROR", "0.6"))), "uint8")


def test_verification_sees_one_missing_byte(tmp_path):
    path = write(tmp_path / "r.tif", VALUES, FLOATS)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(OSError, match="did not reach the disk"):
        verify(path)


def test_an_array_that_does_not_fit_its_box_is_not_stretched(tmp_path):
    writer = RasterWriter(tmp_path / "m.tif", GRID, KINDS)
    with pytest.raises(ValueError, match="does not fill"), writer:
        writer.write(Box(0, 0, 10, 10), MASK)


@pytest.mark.parametrize("tile", [(256, 512), (190, 333)])
@pytest.mark.parametrize(
    "creation",
    [
        "",
        "BIGTIFF=YES",
        "TILED=NO",
        "TILED=NO BLOCKYSIZE=7 COMPRESS=LZW PREDICTOR=3",
        "TILED=NO BLOCKYSIZE=4000 COMPRESS=NONE",
        "INTERLEAVE=PIXEL COMPRESS=PACKBITS",
        "BLOCKXSIZE=1024 BLOCKYSIZE=1024 ENDIANNESS=BIG",
        "COMPRESS=LERC",
    ],
)
def test_blocks_compressed_elsewhere_make_a_valid_file(tmp_path, creation, tile):
    options = WriteOptions(Settings(co=creation.split()).co)
    coarse = np.where(VALUES < 0.01, np.nan, VALUES > 0.9).astype(np.float32)
    for array, layout in [(coarse[:2], MapLayout("ab", nodata=np.nan)), (MASK, KINDS)]:
        with RasterWriter(tmp_path / "a.tif", GRID, layout, options) as writer:
            compress = pickle.loads(pickle.dumps(writer.compress))
            for box in tiles(GRID.shape, tile):
                writer.append(compress(box, array[box.index]))
        with rasterio.open(tmp_path / "a.tif") as dataset:
            assert_array_equal(dataset.read().squeeze(), array)


def test_another_library_reads_the_file(tmp_path):
    with Image.open(write(tmp_path / "r.tif", VALUES[0], MapLayout(["r"]))) as picture:
        assert_array_equal(picture, VALUES[0])


def test_a_map_with_a_hole_is_not_finished(tmp_path):
    writer = RasterWriter(tmp_path / "m.tif", GRID, KINDS)
    with pytest.raises(ValueError, match="never written"), writer:
        writer.write(Box(0, 0, 599, 700), MASK[:599])


@pytest.mark.parametrize("room", [200, 1_100_000])
def test_a_full_disk_is_one_error_with_no_lines_from_libtiff(tmp_path, capfd, room):
    """The disk fills at the header, or at the copy with overviews."""
    grid = Grid.projected((512, 512), 32735, (740_000, 9_830_000), 10)
    noise = np.random.default_rng(0).uniform(-1, 1, grid.shape)
    writer = RasterWriter(tmp_path / "r.tif", grid, MapLayout(["r"]), WriteOptions(cog=True))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(ChangedetError, match="File too large"), writer:
            writer.write(Box.whole(grid.shape), noise)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert capfd.readouterr().err == ""
