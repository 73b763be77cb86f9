import errno
import itertools
import json
import os
import shutil
import signal

import pytest

from changedet.core.errors import ChangedetError, InputError
from changedet.io.publish.folder import publish_file, publish_folder
from changedet.io.publish.sidecars import write_sidecars


def run(folder, text, names=("a.tif", "b.tif"), inputs=()):
    with publish_folder(folder, inputs) as stage:
        stage.scratch("plane").write_text("temporary")
        for name in names:
            stage.path(name).write_text(text)
        stage.commit({"run": text})


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def before_each_rename(monkeypatch, action):
    rename = os.replace

    def replace(source, target):
        action()
        rename(source, target)

    monkeypatch.setattr(os, "replace", replace)


def test_a_run_replaces_the_last_one_and_spares_other_files(tmp_path):
    run(tmp_path, "old", ["a.tif", "gone.tif", "rewritten.csv"])
    for name in ["notes.txt", "rewritten.csv", "a.tif.aux.xml", "a.tif.ovr", "gone.tif.ovr"]:
        (tmp_path / name).write_text("someone's own")
    run(tmp_path, "new")
    found = contents(tmp_path)
    assert set(found) == {"a.tif", "b.tif", "notes.txt", "rewritten.csv", "summary.json"}
    assert json.loads(found["summary.json"]) == {"run": "new", "outputs": {"a.tif": 3, "b.tif": 3}}
    assert max(tmp_path.iterdir(), key=lambda p: (p.stat().st_mtime, p.name)).name == "summary.json"


@pytest.mark.parametrize("summary", ['{"outputs": {"../keep": 1, "/": 1}}', "[1]", "{", "null"])
def test_a_strange_summary_removes_nothing(tmp_path, summary):
    (tmp_path / "out").mkdir()
    (tmp_path / "keep").write_text("x")
    (tmp_path / "out/summary.json").write_text(summary)
    run(tmp_path / "out", "new")
    assert (tmp_path / "keep").exists()


def test_the_run_that_made_the_inputs_keeps_its_files(tmp_path):
    run(tmp_path, "scene", ["I.tif", "truth.tif"])
    run(tmp_path, "result", inputs=[tmp_path / "I.tif"])
    assert {"I.tif", "truth.tif", "a.tif"} <= set(contents(tmp_path))


def test_an_input_is_never_replaced_under_any_of_its_names(tmp_path):
    (tmp_path / "a.tif").write_text("input")
    (tmp_path / "link").symlink_to("a.tif")
    with pytest.raises(InputError, match="is an input"):
        run(tmp_path, "new", inputs=[tmp_path / "link"])
    with pytest.raises(InputError), publish_file(tmp_path / "link", [tmp_path / "a.tif"]):
        pass
    assert contents(tmp_path) == {"a.tif": "input", "link": "input"}


def test_a_failure_leaves_no_folder_and_names_the_final_file(tmp_path):
    def fail():
        with publish_folder(tmp_path / "deep/out") as stage:
            raise OSError(errno.ENOSPC, "No space left on device", str(stage.path("roc.csv")))

    with pytest.raises(ChangedetError, match=r"deep/out/roc\.csv: No space left") as failure:
        fail()
    assert (failure.value.exit_status, contents(tmp_path)) == (1, {})


@pytest.mark.parametrize(
    "target",
    ["file/r.tif", "folder", "new/", "pipe", "/vsimem/r.tif", "", "\udce9.tif", "a" * 300],
    ids=lambda target: ascii(target[:14]),
)
def test_a_target_that_cannot_be_a_file_is_refused(tmp_path, monkeypatch, target):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    os.mkfifo("pipe")
    with pytest.raises(InputError, match="-o"), publish_file(target):
        pass
    assert set(contents(tmp_path)) == {"file", "folder", "pipe"}


def test_one_target_has_one_writer_but_a_folder_may_hold_many_targets(tmp_path):
    with publish_folder(tmp_path), publish_file(tmp_path / "r.tif") as first:
        with pytest.raises(ChangedetError, match="Another run"):
            run(tmp_path, "second")
        with pytest.raises(ChangedetError, match="Another run"), publish_file(tmp_path / "r.tif"):
            pass
        with publish_file(tmp_path / "s.tif") as second:
            second.write_text("s")
        first.write_text("r")
    assert contents(tmp_path) == {"r.tif": "r", "s.tif": "s"}


def test_an_interrupt_at_any_rename_restores_the_earlier_run(tmp_path, monkeypatch):
    run(tmp_path, "old", ["a.tif", "gone.tif"])
    (tmp_path / "a.tif.ovr").write_text("old")
    earlier = contents(tmp_path)
    for step in itertools.count():
        calls = itertools.count()

        def interrupt(calls=calls, step=step):
            if next(calls) >= step:  # Again and again, during the clean-up too.
                signal.raise_signal(signal.SIGINT)

        with monkeypatch.context() as patch:
            before_each_rename(patch, interrupt)
            try:
                run(tmp_path, "new")
                break
            except KeyboardInterrupt:
                assert contents(tmp_path) == earlier
    assert step >= 6


def test_a_kill_at_any_rename_leaves_no_summary_for_a_mix_and_is_undone(tmp_path, monkeypatch):
    folder, copies = tmp_path / "out", []
    run(folder, "old", ["a.tif", "gone.tif"])
    earlier = contents(folder)

    def as_if_killed():
        copies.append(shutil.copytree(folder, tmp_path / str(len(copies))))

    with monkeypatch.context() as patch:
        before_each_rename(patch, as_if_killed)
        run(folder, "new")
    assert len(copies) >= 6
    for copy in copies:
        left = {name: text for name, text in contents(copy).items() if text}
        assert "summary.json" not in left or left == earlier
        with publish_folder(copy):
            pass
        assert contents(copy) == earlier


def run_with_state(folder, text):
    with publish_folder(folder) as stage:
        stage.path("a.tif").write_text(text)
        (stage.folder("state") / text).write_text(text)
        stage.commit({"run": text})


def tree(folder):
    files = [p for p in folder.rglob("*") if p.is_file() and ".changedet-" not in str(p)]
    return {str(path.relative_to(folder)): path.read_text() for path in files}


@pytest.mark.parametrize("journal", [None, b"", b"\0\0\0\0", b'["a.t', b"\xff", b"7"])
def test_a_folder_is_swapped_with_the_files_even_if_the_journal_is_damaged(
    tmp_path, monkeypatch, journal
):
    folder, copies = tmp_path / "out", []
    run_with_state(folder, "old")
    earlier = tree(folder)
    with monkeypatch.context() as patch:
        before_each_rename(
            patch, lambda: copies.append(shutil.copytree(folder, tmp_path / str(len(copies))))
        )
        run_with_state(folder, "new")
    assert set(tree(folder)) == {"a.tif", "state/new", "summary.json"}
    assert len(copies) >= 6
    for copy in copies:
        if journal is not None:
            (copy / ".changedet-run/journal").write_bytes(journal)
        with publish_folder(copy):
            pass
        assert tree(copy) == earlier


def test_all_is_on_the_disk_before_it_takes_its_name(tmp_path, monkeypatch):
    synced, rename, renamed = [], os.replace, []

    def replace(source, target):
        if source.parent.name == "new" or target.name == "journal":
            assert {path.stat().st_ino for path in [source, *source.glob("*")]} <= set(synced)
            renamed.append(target.name)
        rename(source, target)
        synced.append("renamed")

    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(os, "replace", replace)
    run_with_state(tmp_path, "new")
    assert renamed == ["journal", "a.tif", "state", "summary.json"]
    *_, before, _, after, _ = synced
    assert before == after == tmp_path.stat().st_ino


def test_sidecars_come_and_go_with_their_map_but_a_users_style_stays(tmp_path):
    def styled(*names):
        with publish_folder(tmp_path) as stage:
            for name in names:
                stage.path(name).write_text("map")
                write_sidecars(stage.path(name), {".qml": "<qgis/>", ".aux.xml": "<PAMDataset/>"})
            return list(stage.commit({})["outputs"])

    (tmp_path / "b.qml").write_text("mine")
    assert styled("a.tif", "b.tif") == ["a.qml", "a.tif", "a.tif.aux.xml", "b.tif", "b.tif.aux.xml"]
    found = contents(tmp_path)
    assert (found["a.qml"][:7], found["b.tif.aux.xml"]) == ("<qgis/>", "<PAMDataset/>")
    styled()
    with publish_file(tmp_path / "c.tif") as path:
        path.write_text("map")
        write_sidecars(path, {".qml": "<qgis/>"})
    assert set(contents(tmp_path)) == {"b.qml", "c.tif", "c.qml", "summary.json"}
    assert contents(tmp_path)["b.qml"] == "mine"
