"""The report of ``monitor``, as a browser shows it."""

import numpy as np

import changedet
from tests.scenes import series as scenes
from tests.workflows.monitor.series import dates, watch

PIXELS = """() => {
  const canvas = document.querySelector("canvas");
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  return [...copy.getImageData(0, 0, canvas.width, canvas.height).data];
}"""


def test_the_slider_shows_the_alerts_of_each_date(tmp_path, visit):
    files = scenes.write_series(tmp_path / '<img src=x> "&', dates())
    alerts = watch(files, tmp_path / "out", report=True)
    page = visit(tmp_path / "out")

    def shown(day):
        page.locator("output", has_text=day).wait_for()
        return np.reshape(page.evaluate(PIXELS), (*alerts.status.shape, 4))

    last = shown("2021-03-30")
    assert np.array_equal(last[..., 3] > 0, alerts.status > 0)
    colours = [{*map(tuple, last[alerts.onset == day])} for day in (20210210, 20210306)]
    assert [len(each) for each in colours] == [1, 1]
    assert colours[0] != colours[1]

    page.get_by_label("Status").check()
    page.get_by_role("slider", name="Date").fill("5")
    then = shown("2021-02-22")
    assert np.array_equal(then[..., 3] > 0, (alerts.onset > 0) & (alerts.onset <= 20210222))
    assert (then[alerts.confirmed == 20210222] == (213, 94, 0, 255)).all()

    assert "2021-03-06" in page.locator("tbody tr").first.inner_text()
    page.get_by_role("link", name="Alert 1", exact=True).click()
    assert page.locator("#region-1").is_visible()
    assert page.locator(".close-up .chart").count() >= 2
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    assert '<img src=x> "&' in page.locator("pre").inner_text()
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_alerts_are_shown_before_and_after_while_their_files_are_there(tmp_path, visit):
    scene = {"units": "power", "looks": 4.4, "correlation": 0, "changed_correlation": 0}
    scene |= {"change": "brightness", "contrast": -10, "layout": "lava", "flux": 0.1}
    changedet.simulate(tmp_path / "in", size=80, dates=10, start="2024-01-05", onset=5, **scene)
    *earlier, last = sorted((tmp_path / "in").glob("sim_*.tif"))
    options = {"baseline": 4, "report": True, "title": "Block 7"}
    summary = changedet.monitor(earlier, tmp_path / "out", **options).summary
    page = visit(tmp_path / "out", width=360)
    assert page.inner_text("h1") == "Block 7"
    hectares = summary["status"]["ever_confirmed_area_m2"] / 1e4
    assert f"{hectares:.3g} ha of change had been confirmed" in page.inner_text(".opening")
    assert page.get_by_alt_text("by month").is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    captions = page.locator(".close-up").first.locator("figcaption").all_inner_texts()
    assert captions[0].endswith("5 dates, 2024-01-05 to 2024-02-22")
    assert captions[1].endswith("4 dates, 2024-03-05 to 2024-04-10")

    for file in earlier:
        file.unlink()
    changedet.monitor([last], tmp_path / "out", **options)
    card = visit(tmp_path / "out").locator(".close-up").first
    assert card.locator("figcaption b").all_inner_texts() == ["Usual level", "Change"]
