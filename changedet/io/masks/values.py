"""What the values of a raster mask mean: yes, no, or ground to ignore."""

import numpy as np

from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.io.band import Band

# Colours are packed into one number, of which the greys are the multiples of this.
GREY_STEP = 0x010101


def values_by_code(band: Band, codes: list[float]) -> dict[float, float]:
    """The value that the user sees for each code: its grey level if the mask is a grey picture."""
    if band.header.is_rgb:
        return {code: code if code % GREY_STEP else code // GREY_STEP for code in codes}
    values = {code: code for code in codes}
    if band.palette is not None:
        shown = [code for code in codes if code != band.nodata and code < len(band.palette)]
        colours = band.palette[[int(code) for code in shown], :3]
        black_and_white = np.isin(colours, (0, 1, 255)).all()
        if (colours == colours[:, :1]).all() and (black_and_white or not set(shown) <= {0, 1}):
            values.update(zip(shown, colours[:, 0].tolist(), strict=True))
    return values


def classify(
    band: Band, values: dict[float, float], changed: set[float], ignore: set[float]
) -> tuple[tuple[float, ...], tuple[float, ...], list[Note]]:
    """The codes that mean yes, those to ignore, and what the user should know."""
    if changed & ignore:
        raise InputError("--truth-changed and --truth-ignore share a value. Give it to only one.")
    notes = []
    found = set(values.values())
    skipped = (ignore | {-1}) - changed
    nodata = values.get(band.nodata)  # type: ignore[arg-type]
    if nodata is not None and nodata not in changed | skipped:
        others = found - skipped - {nodata}
        if nodata == 0 and (others <= changed if changed else len(others) < 2):
            text = "tags 0 as nodata, which would remove a class; 0 is read as a label"
            notes.append(Note("warning", f"{band.name} {text} (--truth-ignore 0 overrides)."))
        else:
            skipped.add(nodata)
            if nodata == 0 or others == {0}:
                text = f"tags {nodata:g} as nodata, so those pixels are ignored"
                fix = "list it in --truth-changed if it means change" if nodata else "not unchanged"
                notes.append(Note("warning", f"{band.name} {text} ({fix})."))
    if not changed:
        changed = _default_changed(band, found - skipped, found)
    elif not changed & found:
        text = f"holds none of the --truth-changed values, only {listed_values(band, found)}"
        notes.append(Note("warning", f"{band.name} {text}."))
    yes = tuple(code for code, value in values.items() if value in changed)
    return yes, tuple(code for code, value in values.items() if value in skipped), notes


def _default_changed(band: Band, labelled: set[float], found: set[float]) -> set[float]:
    marks = labelled - {0}
    one_colour_on_black = band.header.is_rgb and len(marks) == 1 and 0 in labelled
    if marks <= {1} or marks == {255} or one_colour_on_black:
        return marks
    raise InputError(
        f"{band.name} holds the values {listed_values(band, found)}, "
        "not just 0 and 1 or 0 and 255."
        "\nSay what they mean with --truth-changed and --truth-ignore; the rest is unchanged."
    )


def listed_values(band: Band, values: set[float]) -> str:
    texts = [
        f"{value} (#{int(value):06x})" if band.header.is_rgb and value > 255 else f"{value:.9g}"
        for value in sorted(values)
    ]
    return ", ".join(texts if len(texts) <= 20 else [*texts[:16], "...", *texts[-3:]])
