"""The colours of the classes, for the masks' colour tables and the pictures alike.

They are Okabe and Ito's, which the colour-blind tell apart too.
"""

from changedet.detection import classes

INK, FAINT_INK, RULE = "#1d2329", "#5a646e", "#d5dae0"
CHANGE_COLOUR = "#d55e00"
USUAL_WATER_COLOUR = "#56b4e9"
KIND_COLOURS = {
    classes.BRIGHTER: "#e69f00",
    classes.DARKER: "#0072b2",
    classes.DECORRELATED: "#cc79a7",
}


def to_rgba(colour: str) -> tuple[int, ...]:
    """The four bytes of an opaque colour.

    >>> to_rgba("#d55e00")
    (213, 94, 0, 255)
    """
    return (*bytes.fromhex(colour[1:]), 255)
