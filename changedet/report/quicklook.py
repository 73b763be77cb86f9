"""``quicklook.png`` of ``detect``: the dates, the evidence and the mask side by side."""

from changedet.core.arrays import FilePath
from changedet.report import pictures
from changedet.report.pictures import Picture
from changedet.report.preview import Preview
from changedet.report.scale_bar import pixel_width
from changedet.report.sheet import write_sheet
from changedet.report.wording import Summary, date_captions, headline, method_line


def write_quicklook(path: FilePath, preview: Preview, summary: Summary) -> None:
    panels = _panels(preview, summary)
    write_sheet(
        path, headline(summary), method_line(summary), panels, preview.shape, pixel_width(summary)
    )


def _panels(preview: Preview, summary: Summary) -> list[Picture]:
    dates = pictures.date_pictures(preview, date_captions(summary))
    masks = pictures.mask_pictures(preview)
    evidence = pictures.evidence_pictures(preview)
    # One map of evidence, and a second where an odd number of panels would leave a gap.
    return dates + evidence[: 1 + (len(dates) + 1 + len(masks)) % 2] + masks
