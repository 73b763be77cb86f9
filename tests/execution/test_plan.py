import pytest

from changedet.execution import machine
from changedet.execution.plan import MIB, Load, default_jobs, make_plan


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
