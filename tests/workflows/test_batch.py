import os

import numpy as np
import pytest

from changedet.core.errors import ChangedetError, InputError
from changedet.io.publish.folder import publish_file
from changedet.workflows.batch.manifest import read_manifest
from changedet.workflows.batch.record import fingerprint
from changedet.workflows.batch.run import batch
from changedet.workflows.options.settings import Settings
from tests.io.files import power, save, save_dates
from tests.io.server import serving
from tests.io.virtual import RAW, SIMPLE, R, save_vrt
from tests.outputs import rows_of, summary_in

CLEAN = (
    "name,before,after,after2,truth,looks\nlac é,0.tif,1.tif,2.tif,t.tif,4.5\nb,0.tif,1.tif,,,\n"
)


@pytest.fixture
def manifest(tmp_path):
    dates, truth = power((48, 48), dates=3), np.zeros((48, 48), np.uint8)
    dates[1:, :16], truth[:16] = 10 * dates[1:, :16], 1
    save_dates(tmp_path, dates)
    save(tmp_path / "t.tif", truth)

    def write(text, encoding="utf-8"):
        (tmp_path / "jobs.csv").write_bytes(text.encode(encoding))
        return tmp_path / "jobs.csv"

    return write


def statuses(*arguments, **options):
    return [row["status"] for row in batch(*arguments, **options)]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN, "cp1252"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace(",", ";").replace("4.5", "4,5"), "utf-8"),
        ("Floods of May\n\n" + CLEAN.replace("\n", "\n,,,,,\n").replace(",", " , "), "utf-8"),
        (CLEAN.replace("name,before,after,after2", "NAME,I,J,K") + "# c,0.tif,1.tif\n", "utf-8"),
        (CLEAN.replace("before,after,after2", "Image 1,Image 2,Image 3"), "utf-8"),
        (CLEAN.replace("before,after,", "after,before,").replace("0.tif,1", "1.tif,0"), "utf-8"),
        (
            CLEAN.replace("before,after,after2", "images").replace(".tif,1.tif,", ".tif|1.tif|"),
            "utf-8",
        ),
        (CLEAN.replace("t.tif", ".\\t.tif"), "utf-8"),
    ],
)
def test_a_manifest_reads_the_same_however_it_was_saved(manifest, tmp_path, text, encoding):
    first, second = read_manifest(manifest(text, encoding))
    assert (first.name, first.options) == ("lac é", {"looks": "4.5"})
    assert first.masks == {"truth": str(tmp_path / "t.tif")}
    assert first.images == tuple(str(tmp_path / f"{n}.tif") for n in range(3))
    assert (second.images, second.masks, second.options) == (first.images[:2], {}, {})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,0.tif,1.tif\n", "no header"),
        ("name,before,after\n", "no job"),
        ("name,before,after,windw\na,0.tif,1.tif,3\n", "Did you mean 'window'"),
        ("name,before,after,After\n", "comes twice"),
    ],
)
def test_a_manifest_that_cannot_be_understood_starts_nothing(manifest, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        batch(manifest(text), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_only_what_changed_is_redone(manifest, tmp_path):
    jobs, out = manifest(CLEAN), tmp_path / "out"
    first = batch(jobs, out)
    assert first[0]["kappa"] > 0.8
    assert first[0]["changed_area_m2"] == 100 * first[0]["changed_pixels"]
    (out / "b/change.tif.aux.xml").write_text("<PAMDataset/>")  # As QGIS does.
    assert batch(jobs, out, jobs=1) == [row | {"status": "skipped"} for row in first]
    os.utime(tmp_path / "t.tif", (0, 0))
    assert statuses(jobs, out) == ["done", "skipped"]
    (tmp_path / "2.tif.aux.xml").write_text("<PAMDataset/>")
    assert statuses(jobs, out) == ["done", "skipped"]
    (out / "b/change.tif").unlink()
    assert statuses(jobs, out) == ["skipped", "done"]
    (out / "b/.changedet-run").mkdir()  # As a killed run leaves it.
    assert statuses(jobs, out) == ["skipped", "done"]
    assert statuses(jobs, out, looks=3) == ["skipped", "done"]  # The first row has its own.
    assert summary_in(out / "b")["settings"]["looks"] == 3
    assert statuses(jobs, out, looks=3, force=True) == ["done", "done"]


def test_bad_jobs_fail_alone_and_stay_inside_the_folder(manifest, tmp_path):
    names = ["../up", str(tmp_path / "absolute"), "=1+1", "..", "results.csv", "", "good", "GOOD"]
    rows = [f"{name},0.tif,1.tif" for name in names]
    rows += ["gone,0.tif,9.tif", "even,0.tif,1.tif,4", "late,,1.tif", "long,0.tif,1.tif,3,x"]
    jobs = manifest("\n".join(["name,before,after,window", *rows]))
    before = set(tmp_path.iterdir())
    assert statuses(jobs, tmp_path / "out") == ["failed"] * 6 + ["done"] + ["failed"] * 5
    assert set(tmp_path.iterdir()) - before == {tmp_path / "out"}
    assert sorted(os.listdir(tmp_path / "out")) == ["good", "results.csv"]
    table = rows_of(tmp_path / "out/results.csv")
    assert table[2]["name"] == "'=1+1"
    causes = ["line 8", "9.tif: no such file", "--window", "no reference", "no heading"]
    assert all(cause in row["message"] for cause, row in zip(causes, table[7:], strict=True))


@pytest.mark.parametrize(
    ("column", "cell", "expected"),
    [
        ("kind", "darker brighter", ("darker", "brighter")),
        ("only", "change, kind", ("change", "kind")),
        ("only", "['change', 'kind']", ("change", "kind")),
        ("event", "20240920", "2024-09-20"),
        ("dates", "20240920", ("2024-09-20",)),
        ("dates", "2024-01-02 05:30:00 20240301/", ("2024-01-02T05:30:00", "2024-03-01/")),
        ("db-range", "-25,0", (-25, 0)),
        ("db-range", "-25,5 0,5", (-25.5, 0.5)),
        ("db-range", "\u221225, 0", (-25, 0)),
        ("bounds", "29.1,-1.5,29.3,-1.2", (29.1, -1.5, 29.3, -1.2)),
        ("bounds", "(29.1, -1.5, 29.3, -1.2)", (29.1, -1.5, 29.3, -1.2)),
        ("nodata", "0 -9999", (0, -9999)),
        ("nodata", "0,-9999", (0, -9999)),
        ("Polygon format", "GPKG", "gpkg"),
        ("coregister", "yes", True),
    ],
)
def test_every_kind_of_option_is_a_column(manifest, column, cell, expected):
    (job,) = read_manifest(manifest(f"name;before;after;{column}\na;0.tif;1.tif;{cell}\n"))
    (name,) = job.options
    assert getattr(Settings(**job.options), name) == expected


def test_patterns_and_masks_are_taken_from_the_tables_folder(manifest, tmp_path):
    text = "name,images,exclude,zones\na,[0-9].tif,t.tif;w.gpkg|layername=x,z.shp\nb,no*.tif\n"
    first, second = read_manifest(manifest(text))
    assert first.images == tuple(f"{tmp_path}/{n}.tif" for n in range(3))
    exclude = [f"{tmp_path}/t.tif", f"{tmp_path}/w.gpkg|layername=x"]
    assert first.masks == {"exclude": exclude, "zones": f"{tmp_path}/z.shp"}
    assert "line 3: no file matches 'no*.tif'" in second.problem


def test_every_file_that_a_job_reads_counts(tmp_path):
    def digest(image, **masks):
        return fingerprint([str(tmp_path / image)], Settings(**masks))

    (tmp_path / "series").mkdir()
    save(tmp_path / "series/20240101.tif", R)
    water = save(tmp_path / "water.img", (R > 0.5).astype(np.uint8), driver="ENVI")
    R.tofile(tmp_path / "a.bin")
    save_vrt(tmp_path / "a.vrt", RAW, "a.bin")
    save_vrt(tmp_path / "b.vrt", SIMPLE, "a.vrt")
    save_vrt(tmp_path / "c.vrt", SIMPLE, "b.vrt")
    for image, masks, change in [
        ("c.vrt", {}, lambda: os.utime(tmp_path / "a.bin", (0, 0))),
        ("series", {}, lambda: save(tmp_path / "series/20240113.tif", R)),
        ("series", {"exclude": [water]}, lambda: os.utime(tmp_path / "water.hdr", (0, 0))),
        ("series", {"aoi": (area := R > 0.5)}, lambda: area.fill(True)),
    ]:
        before = digest(image, **masks)
        assert digest(image, **masks) == before
        change()
        assert digest(image, **masks) not in (before, None)


def test_a_job_that_reaches_a_url_through_vrts_is_never_skipped(tmp_path, monkeypatch):
    with serving(tmp_path, monkeypatch) as server:
        save(tmp_path / "r.tif", R)
        save_vrt(tmp_path / "a.vrt", SIMPLE, f"/vsicurl/{server.url}/r.tif")
        assert fingerprint([save_vrt(tmp_path / "b.vrt", SIMPLE, "a.vrt")], Settings()) is None


def test_a_mask_for_the_whole_batch_fills_empty_cells(manifest, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    save("all.tif", np.eye(48, dtype=np.uint8))
    jobs = manifest("name,before,after,exclude\na,0.tif,1.tif,t.tif\nb,0.tif,1.tif,\n")
    rows = batch(jobs, "out", exclude="all.tif")
    assert rows[0]["valid_pixels"] <= 32 * 48 < rows[1]["valid_pixels"] <= 47 * 48
    os.utime("all.tif", (0, 0))
    assert statuses(jobs, "out", exclude="all.tif") == ["skipped", "done"]


def test_strict_fails_only_the_jobs_that_warn(manifest, tmp_path, caplog):
    save(tmp_path / "none.tif", np.zeros((48, 48), np.uint8))
    jobs = manifest("name,before,after,truth\na,0.tif,1.tif,none.tif\nb,0.tif,1.tif,t.tif\n")
    out = tmp_path / "out"
    assert statuses(jobs, out, strict=True) == ["failed", "done"]
    assert {r.msg[:7] for r in caplog.records if r.levelname == "WARNING"} == {"job a: "}
    assert sorted(os.listdir(out)) == ["b", "results.csv"]
    assert statuses(jobs, out) == ["done", "skipped"]
    assert statuses(jobs, out, strict=True) == ["failed", "skipped"]


def test_a_job_that_makes_no_mask_has_no_counts(manifest, tmp_path):
    (row,) = batch(manifest("name,images,only\na,[01].tif,ratio\n"), tmp_path / "out")
    assert (row["status"], row["changed_pixels"]) == ("done", None)


def test_a_second_batch_on_the_same_folder_stops(manifest, tmp_path):
    with publish_file(tmp_path / "results.csv") as table:
        table.touch()
        with pytest.raises(ChangedetError, match="Another run"):
            batch(manifest(CLEAN), tmp_path)


def test_jobs_run_on_a_cluster(manifest, tmp_path):
    distributed = pytest.importorskip("distributed")
    jobs = manifest(CLEAN + "gone,0.tif,9.tif\n")
    arguments = {"threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(1, processes=False, protocol="tcp", **arguments) as cluster:
        remote = batch(jobs, tmp_path / "remote", scheduler=cluster.scheduler_address)
    assert remote == batch(jobs, tmp_path / "local")
    assert [row["status"] for row in remote] == ["done", "done", "failed"]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2024/09/02", "2024-09-02"),
        ("2.9.2024", "2024-09-02"),
        ("2 Sep 2024", "2024-09-02"),
        ("9/20/2024 0:00", "2024-09-20"),
        ("20/09/2024", "2024-09-20"),
        ("02/09/2024", "may mean 2024-02-09 or 2024-09-02"),
    ],
)
def test_an_event_as_a_spreadsheet_rewrites_it(tmp_path, cell, expected):
    (tmp_path / "jobs.csv").write_text(f"name,before,event\na,a.tif,{cell}\n#REF!,b.tif,\n# no,,")
    job, broken = read_manifest(tmp_path / "jobs.csv")
    assert expected in (job.problem or job.options["event"])
    assert broken.name == "#REF!"
