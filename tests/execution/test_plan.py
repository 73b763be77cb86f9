import numpy as np
import pytest

from changedet.core.errors import InputError
from changedet.execution import machine
from changedet.execution.plan import MIB, RESERVED, Load, default_jobs, make_plan
from changedet.workflows.options.settings import Settings


def test_a_small_long_series_keeps_every_job_busy():
    plan = make_plan(Load((512, 512), (256, 256), images=40, pairs=780), jobs=8)
    assert plan.jobs == 8
    assert len(plan.boxes) >= 16


@pytest.mark.parametrize("blocks", [(256, 256), (1, 5000)])
@pytest.mark.parametrize("dates", [3, 100, 1000])
def test_any_number_of_dates_fits_the_default_budget(dates, blocks):
    load = Load((5000, 5000), blocks, images=dates, pairs=dates - 1, draws=True)
    plan = make_plan(load, jobs=2)
    assert plan.jobs == 2
    assert load.reserved + plan.cache_bytes + 2 * load.cost(plan.tile) <= 660 * MIB
    assert plan.tile[0] % plan.block_rows == 0


def test_the_tiles_and_the_cache_make_room_for_zones_but_no_run_is_refused_for_them():
    load = Load((6000, 6000), (256, 256), images=2, draws=True, zone_bytes=100 * MIB)
    plan = make_plan(load, jobs=2)
    assert plan.jobs == 2
    assert load.reserved + plan.cache_bytes + 2 * load.cost(plan.tile) <= (660 - 100) * MIB
    assert make_plan(load, jobs=2, memory=400 * MIB).tile == (256, 256)


@pytest.fixture
def control_groups(tmp_path, monkeypatch):
    """A machine of 64 cores, whose control groups are files that the test writes."""
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_CONTROL_GROUPS", tmp_path)

    def write(membership, files):
        for name, content in {"cgroup": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    return write


LIMITED_TO_1G = {
    "Docker": ("0::/", {"memory.max": 2**30, "memory.high": "max"}),
    "Slurm": ("0::/job/step", {"job/memory.max": 2**30, "job/step/memory.max": "max"}),
    "version 1": ("5:cpu:/a\n4:memory:/docker/a", {"memory/memory.limit_in_bytes": 2**30}),
}
SCENE = Load((17_000, 25_000), (256, 256), images=3, pairs=2, draws=True)


@pytest.mark.parametrize("system", LIMITED_TO_1G)
def test_the_default_budget_heeds_a_memory_limit(control_groups, system):
    control_groups(*LIMITED_TO_1G[system])
    plan = make_plan(SCENE)
    used = SCENE.reserved + plan.cache_bytes + plan.jobs * SCENE.cost(plan.tile)
    assert 0.6 * 2**30 < used < 0.85 * 2**30
    assert default_jobs() == 3
    assert make_plan(SCENE, memory=8 * 2**30).jobs == 64


def test_a_limit_that_is_too_low_gets_one_job_and_a_warning(control_groups, caplog):
    control_groups("0::/", {"memory.max": 200 * MIB})
    assert make_plan(SCENE).jobs == 1
    assert "may have only 200M" in caplog.text


@pytest.mark.parametrize("memory", ["400M", "0.5GiB", "2g"])
@pytest.mark.parametrize("images", [3, 40])
def test_a_plan_fits_its_budget(memory, images):
    load, chosen = Load((17_000, 25_000), (256, 256), images), Settings(memory=memory, jobs=32)
    plan = make_plan(load, chosen.jobs, chosen.memory)
    working = plan.jobs * np.prod(plan.tile) * load.bytes_per_pixel
    assert chosen.memory / 2 < RESERVED + plan.cache_bytes + working <= chosen.memory


def test_too_small_a_budget_names_one_that_will_do():
    load = Load((5000, 5000), (256, 256), 3)
    with pytest.raises(InputError, match="too little") as refusal:
        make_plan(load, memory=100 * MIB)
    assert make_plan(load, memory=Settings(memory=str(refusal.value).split()[-1]).memory).jobs == 1


@pytest.mark.parametrize("memory", [None, "300M"])
def test_the_strips_under_a_row_of_tiles_fit_in_the_cache(memory):
    plan = make_plan(Load((17_000, 25_000), (1, 25_000), 3), 2, Settings(memory=memory).memory)
    assert (plan.tile[0] + 4) * 25_000 * 4 * 3 < plan.cache_bytes
    assert plan.tile[0] == plan.block_rows
