"""However the dates are split into runs, tiled and interrupted, they give what one run gives."""

import errno
import itertools
import os
import shutil

import numpy as np
import pytest

import changedet
from changedet.workflows.monitor.store import Store
from tests.workflows.monitor.series import contents, results, summary_in, watch


def killed(step, work):
    """Whether ``work`` ended at its rename number ``step``, with no clean-up, as by SIGKILL."""
    if not (child := os.fork()):
        renames, rename = itertools.count(), os.replace
        os.replace = lambda *names: os._exit(9) if next(renames) == step else rename(*names)
        try:
            work()
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, 9)
    return status == 9


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("seed", range(3))
def test_any_split_with_kills_and_deleted_files(files, tmp_path, expected, seed):
    random, out = np.random.default_rng(seed), tmp_path / "out"
    ends = [0, *sorted(random.choice(range(1, 8), 2, replace=False)), 8]
    for first, end in itertools.pairwise(ends):
        night = [files[at] for at in random.permutation(range(first, end))]
        killed(random.integers(40), lambda night=night: watch(night, out))
        watch(night, out, tile_size=int(random.integers(36, 80)), jobs=1 + seed % 2)
        for file in itertools.chain(*night):
            file.unlink()
    assert results(out) == expected


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_kill_while_publishing_leaves_the_old_or_the_new(whole, tmp_path, expected, monkeypatch):
    old, renames, rename = results(whole[1]), [], os.replace
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", lambda *names: (renames.append(names[1]), rename(*names)))
        watch(whole[0], shutil.copytree(whole[1], tmp_path / "counted"))
    state = next(at for at, name in enumerate(renames) if name == tmp_path / "counted" / "state")
    for step in (state - 1, state, state + 2, len(renames) - 1):
        out = shutil.copytree(whole[1], tmp_path / str(step))
        assert killed(step, lambda out=out: watch(whole[0], out))
        assert not (out / "summary.json").exists() or results(out) == old
        watch(whole[0][:6], out)
        assert results(out) == old
    assert len(watch(whole[0], out).summary["new"]["dates"]) == 2
    assert results(out) == expected


def test_a_full_disk_leaves_the_folder_as_it_was(whole, after_six, monkeypatch):
    before, writes, write = contents(after_six), itertools.count(), Store.write

    def fill_up(*arguments):
        if next(writes) == 15:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(*arguments)

    monkeypatch.setattr(Store, "write", fill_up)
    with pytest.raises(changedet.ChangedetError, match="No space left"):
        watch(whole[0], after_six)
    assert contents(after_six) == before
    assert summary_in(after_six)["scene"]["dates"] == 6
