import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from changedet.core.errors import DamagedError
from changedet.core.geometry import Box, tiles
from changedet.execution.store import PACKED_STEPS, TileStore, verify_tile

PAIR = np.dtype([("day", "<u2"), ("seen", "?")])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.tuples(st.integers(1, 150), st.integers(1, 300)),
    st.sampled_from([(40, 33), (64, 64), (50, 256)]),
    st.integers(0, 70),
    st.booleans(),
    st.booleans(),
)
def test_tiles_with_halos_read_back_what_was_written(
    tmp_path_factory, shape, tile, halo, packed, compressed
):
    rng = np.random.default_rng(0)
    values = rng.normal(0, 20, (2, *shape)).astype(np.float32)
    values[rng.random(values.shape) < 0.1] = np.nan
    records = np.zeros(shape, PAIR)
    records["day"] = rng.integers(0, 60_000, shape)
    store = TileStore(tmp_path_factory.mktemp("store") / "maps", shape, tile, packed, compressed)
    for box in tiles(shape, tile):
        store.write(box, {"values": values[box.index], "records": records[box.index]})

    for box in [*tiles(shape, tile), Box.whole(shape)]:
        outer = box.grown(halo, shape)
        found = store.read(outer)
        half_step = packed * 0.5 / PACKED_STEPS
        np.testing.assert_allclose(found["values"], values[outer.index], rtol=0, atol=half_step)
        np.testing.assert_array_equal(found["records"].view(PAIR), records[outer.index])


@pytest.mark.parametrize("damage", ["zeroed", "cut", "emptied"])
def test_a_damaged_tile_is_told_from_a_sound_one(tmp_path, damage):
    store = TileStore(tmp_path / "maps", (20, 20), (20, 20))
    store.write(Box(0, 0, 20, 20), {"values": np.ones((20, 20), np.float32)})
    (file,) = store.path.iterdir()
    verify_tile(file)
    sound = file.read_bytes()
    contents = {"zeroed": sound[:500] + bytes(8) + sound[508:], "cut": sound[:-9], "emptied": b""}
    file.write_bytes(contents[damage])
    with pytest.raises(DamagedError, match="maps/0_0"):
        verify_tile(file)
