import numpy as np
import pytest

from changedet import ChangedetError
from changedet.core.geometry import Box, tiles
from changedet.detection.alerts.record import RECORD
from changedet.workflows.monitor.store import Store


@pytest.mark.parametrize(("dtype", "planes"), [(np.int16, (2, 3)), (RECORD, ())])
@pytest.mark.parametrize("seed", range(4))
def test_any_box_reads_what_any_tiles_wrote(tmp_path, dtype, planes, seed):
    random = np.random.default_rng(seed)
    shape, tile = (tuple(random.integers(20, top, 2).tolist()) for top in (400, 200))
    size = np.dtype(dtype).itemsize
    values = random.integers(0, 2, (*planes, *shape, size), np.uint8).view(dtype)[..., 0]
    store = Store(tmp_path / "values.npy", shape)
    store.create(dtype, planes)
    for box in tiles(shape, tile):
        store.write(box, values[box.index])
    for box in tiles(shape, (77, 131)):
        assert store.read(box).tobytes() == values[box.index].tobytes()
    plain = np.concatenate(np.load(store.path, allow_pickle=False), axis=-1)[..., : shape[1]]
    assert np.moveaxis(plain, 0, -2).tobytes() == values.tobytes()


def test_a_file_of_objects_is_refused(tmp_path):
    np.save(tmp_path / "values.npy", np.full((1, 2, 2), None))
    with pytest.raises(ChangedetError, match="damaged"):
        Store(tmp_path / "values.npy", (2, 2)).read(Box(0, 0, 2, 2))
