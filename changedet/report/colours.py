"""The colours of the classes, for the masks' colour tables and the pictures alike.

They are Okabe and Ito's, which the colour-blind tell apart too.
"""

from changedet.detection import classes
from changedet.detection.alerts import record
from changedet.detection.alerts.record import STATUS_NAMES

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


_COLOURS = {record.PROVISIONAL: "#f0c419", record.CONFIRMED: "#d55e00", record.OVER: "#56b4e9"}
_LABELS = STATUS_NAMES | {record.OVER: "back to normal"}
STATUS_KEY = {status: (name, _COLOURS[status]) for status, name in _LABELS.items()}
