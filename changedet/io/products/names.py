"""Times, polarisations and directions in free text, however the parts are joined."""

import re
from datetime import UTC, datetime, time, timedelta

from changedet.io.products.label import Direction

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
# Compact polarisations, and the diagonal of a covariance matrix. SNAP may append to them.
_OTHER_POLARISATION = re.compile(
    r"(?i)(?<![a-z0-9])(c11|c22|c33|[rc][hv]|r[rl])(?=$|_mst|_slv|_db)"
)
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
    found = (match for pattern in _TIMES for match in pattern.finditer(text))
    for match in sorted(found, key=re.Match.start):
        month = match["month"].lower()
        day = match["year"], MONTHS.index(month) + 1 if month in MONTHS else month, match["day"]
        year, month, *rest = map(
            int, (*day, *(match[n] or 0 for n in ("hour", "minute", "second")))
        )
        try:
            return datetime(year, month, rest[0], rest[1], rest[2], rest[3])
        except ValueError:
            continue
    return None


def time_of(value: str) -> datetime | None:
    """The time in a tag, which may have a zone or count milliseconds from 1970."""
    if re.fullmatch(r"1\d{12}(\.0*)?", value.strip()):
        return datetime(1970, 1, 1) + timedelta(seconds=float(value) // 1000)
    try:
        found = datetime.fromisoformat(value.strip())
    except ValueError:
        return time_in(value)
    return (found.astimezone(UTC) if found.tzinfo else found).replace(tzinfo=None, microsecond=0)


def has_clock(when: datetime) -> bool:
    """Whether the time of day is known."""
    return when.time() != time()


def time_text(when: datetime) -> str:
    return when.isoformat(timespec="seconds").removesuffix("T00:00:00")


def polarisations_in(text: str) -> set[str]:
    found = map(_POLARISATION.fullmatch, [*terms(text), *words(text)])
    return {match[1].upper() for match in found if match}


def polarisation_in(text: str) -> str | None:
    """VV, VH, HH or HV, if the text names just one, besides a mode such as VV+VH."""
    found = polarisations_in(re.sub(r"(?i)[vh]{2}[+ ][vh]{2}", "_", text))
    return found.pop() if len(found) == 1 else None


def other_polarisation_in(name: str) -> str | None:
    """RH, CV, C11 and the like. They may mean anything, so they count only at a name's end."""
    match = _OTHER_POLARISATION.search(name)
    return match[1].upper() if match else None


def direction_in(text: str) -> Direction | None:
    found = set(terms(text))
    if found & {"asc", "ascending"}:
        return "ascending"
    return "descending" if found & {"dsc", "des", "desc", "descending"} else None
