"""However the dates arrive, and whatever stops a run, a watch ends as one clean run does."""

import errno
import itertools
import os
import re
import shutil
import subprocess
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import changedet
from tests.outputs import contents, rows_of, summary_in
from tests.paths import ROOT
from tests.scenes import series as scenes
from tests.workflows.monitor.series import dates, delete, killed, results, watch

MISTYPED = datetime(2091, 2, 10)


class Downloads:
    """A folder that a careless script fills."""

    def __init__(self, folder, random):
        self.folder, self.random, self.broken = folder, random, {}
        folder.mkdir()

    def deliver(self, file):
        target = self._somewhere() / file.name
        shutil.copy(file, target)
        chance = self.random.random()
        if chance < 0.12:
            self.broken[target] = target.read_bytes()
            os.truncate(target, self.random.integers(target.stat().st_size - 1000))
        elif chance < 0.24:
            shutil.copy(file, self._somewhere() / f"again_{file.name}")

    def rename_one(self):
        if whole := [f for f in sorted(self.folder.rglob("*.tif")) if f not in self.broken]:
            file = whole[self.random.integers(len(whole))]
            file.rename(self._somewhere() / f"S1_{file.name}")

    def mend(self):
        while self.broken:
            Path.write_bytes(*self.broken.popitem())

    def _somewhere(self):
        folder = self.folder / self.random.choice(["", "", "2021", "2021/march"])
        folder.mkdir(parents=True, exist_ok=True)
        return folder


def damage_state(out, random):
    files = [file for file in sorted(out.glob("state/**/*")) if file.is_file()]
    if files and random.random() < 0.7:
        file = files[random.integers(len(files))]
        file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    else:
        shutil.rmtree(out / "state", ignore_errors=True)


@pytest.mark.parametrize("seed", range(int(os.environ.get("CHANGEDET_TEST_LIVES", 3))))
def test_a_life_ends_with_the_maps_of_one_run_or_names_the_cause(whole, tmp_path, expected, seed):
    random, out = np.random.default_rng(seed), tmp_path / "out"
    downloads = Downloads(tmp_path / "downloads", random)
    deletes_old_files = seed % 3 == 2
    files = list(itertools.chain(*whole[0]))
    order = np.argsort(np.arange(len(files)) + random.exponential(2, len(files)))
    known, notices = {}, ""

    def night(**options):
        watch([[downloads.folder]], out, **options)

    for number, arrivals in enumerate(np.array_split(order, 4)):
        if random.random() < 0.5:
            downloads.mend()
        for at in arrivals:
            downloads.deliver(files[at])
        downloads.rename_one()
        if number == 2 and seed % 2:
            scenes.write_date(downloads.folder, MISTYPED, dates()[3][1])
        if random.random() < 0.25:
            damage_state(out, random)
        with suppress(changedet.ChangedetError):
            killed(random.integers(60), night, out)
        try:
            night(tile_size=int(random.integers(36, 80)), jobs=int(random.integers(1, 3)))
        except changedet.ChangedetError as error:
            causes = [file.name for file in downloads.broken] + ["needs the files of"]
            assert any(cause in str(error) for cause in causes), error  # noqa: PT017
        if (out / "alerts.csv").exists():
            for alert in rows_of(out / "alerts.csv"):
                side = int(alert["first_column"]) // 36
                assert known.setdefault(alert["id"], (side, alert["kind"])) == (side, alert["kind"])
            assert (out / "notices.txt").read_text().startswith(notices)
            notices = (out / "notices.txt").read_text()
        if deletes_old_files:
            delete([downloads.folder.rglob("*202101*.tif")])
            downloads.broken = {f: kept for f, kept in downloads.broken.items() if f.exists()}

    downloads.mend()
    try:
        night(forget=MISTYPED.date())
    except changedet.ChangedetError as error:
        assert deletes_old_files, error  # noqa: PT017
        assert "needs the files of" in str(error)  # noqa: PT017
        return
    # A file that is deleted before it could be taken in is lost, and nothing can know of it.
    taken = [row["bands"] for row in rows_of(out / "timeline.csv")]
    if not deletes_old_files or taken == ["VV+VH"] * len(whole[0]):
        assert results(out) == expected


def test_files_may_be_deleted_once_they_are_taken_in(files, tmp_path, expected):
    for night, tile_size in ((files[:2], 36), (files[2:7], 50), (files[7:], 64)):
        watch(night, tmp_path / "out", tile_size=tile_size, jobs=2)
        delete(night)
    assert results(tmp_path / "out") == expected


def renames_of_a_night(whole, folder, monkeypatch):
    targets, rename = [], os.replace
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", lambda *names: (targets.append(names[1]), rename(*names)))
        watch(whole[0], shutil.copytree(whole[1], folder))
    return targets


def test_a_kill_while_publishing_loses_no_news(whole, tmp_path, expected, monkeypatch):
    renames = renames_of_a_night(whole, tmp_path / "counted", monkeypatch)
    news, notices = summary_in(tmp_path / "counted")["new"], tmp_path / "counted" / "notices.txt"
    state = renames.index(tmp_path / "counted" / "state")
    for step in (state, state + 1, len(renames) - 1, len(renames)):
        out = shutil.copytree(whole[1], tmp_path / str(step))
        assert killed(step, lambda out=out: watch(whole[0], out), out)
        assert not (out / "summary.json").exists() or results(out) == expected
        assert watch(whole[0], out).summary["new"] == news
        assert results(out) == expected
        assert (out / "notices.txt").read_text() == notices.read_text()
        assert not any(watch(whole[0], out).summary["new"].values())


def test_a_full_disk_leaves_the_folder_as_it_was(whole, after_six, monkeypatch):
    before, calls, rename = contents(after_six), itertools.count(), os.replace

    def fill_up(*names):
        if next(calls) == 5:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        rename(*names)

    monkeypatch.setattr(os, "replace", fill_up)
    with pytest.raises(changedet.ChangedetError, match="No space left"):
        watch(whole[0], after_six)
    assert contents(after_six) == before


def test_the_manuals_script_sends_each_notice_once(whole, tmp_path):
    """Its first line runs monitor. Here, ``mail`` is a function that fails on one night."""
    manual = (ROOT / "docs/forest.md").read_text()
    script = re.search(r"```bash\n(.*?)```", manual, re.DOTALL)[1]
    mailing = script[script.index("touch ") :]

    def send(mail="cat >> inbox"):
        subprocess.run(["bash", "-c", f"mail() {{ {mail}; }}\n{mailing}"], cwd=tmp_path)

    shutil.copytree(whole[1], tmp_path / "watch")
    send()
    send()  # As after a run that failed.
    watch(whole[0], tmp_path / "watch")
    send(mail="false")
    watch(whole[0], tmp_path / "watch")
    send()
    first, second = (tmp_path / "inbox").read_text().splitlines()
    assert re.match(r"2021-03-06: [\d.]+ ha newly confirmed, [\d.]+ ha in all. New: alert", first)
    assert second.startswith("2021-03-30")
