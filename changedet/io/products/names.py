"""Times, polarisations and directions in free text, however the parts are joined."""

import re
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from typing import Literal

from changedet.io.label import Direction

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_YEAR = r"(?P<year>19[789]\d|20\d\d)"
_CLOCK = r"(?:[Tt _-]?(?P<hour>[01]\d|2[0-3])(?P<colon>[-:_.]?)(?P<minute>[0-5]\d)(?P=colon)"
_CLOCK += r"(?P<second>[0-5]\d))?(?!\d)"
_TIMES = (
    re.compile(rf"(?<!\d){_YEAR}(?P<dash>[-_./]?)(?P<month>\d\d)(?P=dash)(?P<day>\d\d){_CLOCK}"),
    re.compile(rf"(?i)(?<!\d)(?P<day>\d\d?)-?(?P<month>{'|'.join(MONTHS)})-?{_YEAR}{_CLOCK}"),
)
# Doubled, it names a covariance term on the diagonal: the power of that polarisation.
_POLARISATION = re.compile(r"(vv|vh|hh|hv)\1?")
# A processor's name for the product may run into it, as in IWGRDVH or sigmavv.
_AFTER_PRODUCT = re.compile(r"[a-z]*(?:grd[hm]?|slc|rtc|iw|sigma|gamma|beta|pol)(vv|vh|hh|hv)[ad]?")
# Any word that may hold one: the letters before it, itself, and those after it.
GLUED = re.compile(r"([a-z]*?)(vv|vh|hh|hv)(?![vh])([a-z]*)|[rcl][hv]|r[rl]")
# Compact polarisations. SNAP may append to them.
_COMPACT = re.compile(
    r"(?i)(?<![a-z0-9])([rcl][hv]|r[rl])\1?(?=$|_(?:mst|slv|ref|sec|db)(?![a-z]))"
)
_ELEMENT = re.compile(r"(?i)(?<![a-z0-9])([ct])([1-4])([1-4])(?![a-z0-9])")
_CROSS_TERM = re.compile(r"(?i)(?<![a-z0-9])([hvrcl][hv]|r[rl])([hvrcl][hv]|r[rl])(?![a-z0-9])")
_PART = re.compile(
    r"(?i)^(i|q|re|im)(?![a-z])|_(i|q|re|im)$"
    r"|(?<![a-z])(real|imag(inary)?|in.?phase|quadrature)(?=[vh]{2}|[^a-z]|$)"
)
_REAL = re.compile(r"(?i)_?(i|re|real|in.?phase)")
_WORD = re.compile(r"dB|[A-Z]{2,}(?![a-z]{2})|[A-Z]?[a-z]+|[A-Z]|\d+")


def words(text: str) -> set[str]:
    """The runs of letters and digits, in lower case."""
    return set(re.findall(r"[a-z0-9]+", text.lower()))


def terms(text: str) -> list[str]:
    """Like ``words``, but also split where digits or capitals begin.

    >>> terms("Sigma0VVdB_incidenceAngle")
    ['sigma', '0', 'vv', 'db', 'incidence', 'angle']
    """
    return [term.lower() for term in _WORD.findall(text.replace("dB", "_db"))]


def time_in(text: str) -> datetime | None:
    """The first date in the text, with its time of day if that follows.

    >>> print(time_in("S1A_20240502T051012_20240503"), time_in("Sigma0_VV_mst_02May2024"))
    2024-05-02 05:10:12 2024-05-02 00:00:00
    """
    return next(iter(times_in(text)), None)


def times_in(text: str) -> list[datetime]:
    """All the dates in the text, in their order there."""
    times = []
    matches = (match for pattern in _TIMES for match in pattern.finditer(text))
    for match in sorted(matches, key=re.Match.start):
        name = match["month"].lower()
        month = MONTHS.index(name) + 1 if name in MONTHS else int(name)
        hour, minute, second = (int(match[unit] or 0) for unit in ("hour", "minute", "second"))
        with suppress(ValueError):
            times.append(
                datetime(int(match["year"]), month, int(match["day"]), hour, minute, second)
            )
    return times


def time_of(value: str) -> datetime | None:
    """The time in a tag, which may have a zone or count milliseconds from 1970."""
    if re.fullmatch(r"1\d{12}(\.0*)?", value.strip()):
        return datetime(1970, 1, 1) + timedelta(seconds=float(value) // 1000)
    try:
        found = datetime.fromisoformat(value.strip().upper())
    except ValueError:
        return time_in(value)
    return (found.astimezone(UTC) if found.tzinfo else found).replace(tzinfo=None, microsecond=0)


def has_clock(when: datetime) -> bool:
    """Whether the time of day is known."""
    return when.time() != time()


def time_text(when: datetime) -> str:
    """ISO 8601 to the second, or the day alone if no time of day is known."""
    return when.isoformat(timespec="seconds").removesuffix("T00:00:00")


def polarisations_in(text: str) -> set[str]:
    parts = [*terms(text), *words(text)]
    matches = [*filter(None, map(_POLARISATION.fullmatch, parts))]
    matches = matches or [*filter(None, map(_AFTER_PRODUCT.fullmatch, parts))]
    return {match[1].upper() for match in matches}


def polarisation_in(text: str) -> str | None:
    """VV, VH, HH or HV, if the text names just one, besides a mode such as VV+VH."""
    found = polarisations_in(re.sub(r"(?i)[vh]{2}[+ ][vh]{2}", "_", text))
    return found.pop() if len(found) == 1 else None


def listed_polarisations(text: str) -> list[str]:
    """Those that the text names, in its order.

    >>> listed_polarisations("S1_VVVH_20240502"), listed_polarisations("['HH', 'HV']")
    (['VV', 'VH'], ['HH', 'HV'])
    """
    runs = re.findall(r"(?<![A-Z])(?:[VH]{2})+(?![A-Z])", text.upper())
    return list(dict.fromkeys(re.findall("..", "".join(runs))))


def other_polarisation_in(name: str) -> str | None:
    """A compact polarisation such as RH, or a power on a matrix's diagonal such as C11.

    The former may mean anything, so they count only at a name's end.
    """
    element = _ELEMENT.search(name)
    if element and element[2] == element[3]:
        return element[0].upper()
    compact = _COMPACT.search(name)
    return compact[1].upper() if compact else None


def cross_term_in(name: str) -> tuple[str, str] | None:
    """The polarisations of the row and the column of an element off a matrix's diagonal.

    >>> cross_term_in("T13_real"), cross_term_in("HHHV"), cross_term_in("C11")
    (('T11', 'T33'), ('HH', 'HV'), None)
    """
    if element := _ELEMENT.search(name):
        matrix = element[1].upper()
        row, column = matrix + 2 * element[2], matrix + 2 * element[3]
    elif term := _CROSS_TERM.search(name):
        row, column = term[1].upper(), term[2].upper()
    else:
        return None
    return None if row == column else (row, column)


def part_in(name: str) -> Literal["real", "imaginary"] | None:
    """Whether a name such as ``i_VV`` or ``C12_imag`` marks half of a complex layer."""
    if not (match := _PART.search(name)):
        return None
    return "real" if _REAL.fullmatch(match[0]) else "imaginary"


def without_part(name: str) -> str:
    return _PART.sub("", name, count=1)


def without_channel(name: str) -> str:
    """The name less all that tells the polarisations and the parts of one acquisition apart."""
    for pattern in (_ELEMENT, _CROSS_TERM, _COMPACT):
        name = pattern.sub("", name)
    return re.sub(r"(?i)vv|vh|hh|hv", "", without_part(name))


def direction_in(text: str) -> Direction | None:
    found = set(terms(text))
    if found & {"asc", "ascending"}:
        return "ascending"
    return "descending" if found & {"dsc", "des", "desc", "descending"} else None
