"""Polarimetric matrices. The powers on the diagonal are images, and carry the cross terms along.

A coherency matrix T is of the Pauli vector (HH + VV, HH - VV, 2 HV) / sqrt 2, and a covariance
matrix C of (HH, sqrt 2 HV, VV). T becomes C, so that both give the same powers.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from changedet.core.arrays import Stored
from changedet.core.notes import Note, listed
from changedet.io.band import Band
from changedet.io.catalogue.companions import acquisition_of, with_parts_joined
from changedet.io.label import StatedUnits
from changedet.io.readers.derived import computed_band

Terms = dict[tuple[str, str], Band]
POWER = StatedUnits("power", "the diagonal of a matrix", by_name=True)
LARGEST = 3
ONLY_POWERS = "so only its powers are compared."


def with_matrices(images: Sequence[Band], bands: Sequence[Band], notes: list[Note]) -> list[Band]:
    """Give each whole matrix its cross terms from ``bands``, and warn of those that lack some."""
    terms = with_parts_joined([band for band in bands if band.label.role == "cross term"])
    if not terms:
        return list(images)
    terms_of, powers_of = _by_matrix(terms), _by_matrix(images)
    replaced: dict[Band, Band] = {}
    lacking: dict[str, list[str]] = defaultdict(list)
    for key, own in terms_of.items():
        powers = {image.label.polarisation or "": image for image in powers_of.get(key, ())}
        if "HV" in powers and len(powers) > LARGEST:
            powers.pop("VH", None)  # By reciprocity it is HV again.
        cross = _both_ways(own)
        if problem := _problem(powers, cross, own):
            lacking[problem].append(own[0].header.file_name)
            continue
        diagonal = [image.reading_also(*powers.values(), *own) for image in powers.values()]
        diagonal = [image.labelled(units=image.label.units or POWER) for image in diagonal]
        if "T11" in powers:
            diagonal, cross = _as_covariance(dict(zip(powers, diagonal, strict=True)), cross)
        for old, new in zip(powers.values(), diagonal, strict=True):
            replaced[old] = replace(new, cross_terms=cross)
    for problem, names in lacking.items():
        text = f"The matrix of {listed(names)} {problem}, {ONLY_POWERS}"
        notes.append(Note("warning", text))
    return [replaced.get(image, image) for image in images]


def _by_matrix(bands: Sequence[Band]) -> dict[object, list[Band]]:
    """The undated planes of a cube's variables go together in their order."""
    groups: dict[object, list[Band]] = defaultdict(list)
    seen: dict[object, int] = defaultdict(int)
    for band in bands:
        acquisition = acquisition_of(band)
        element = acquisition, band.label.between or band.label.polarisation, band.label.part
        groups[acquisition, seen[element]].append(band)
        seen[element] += 1
    return groups


def _both_ways(terms: Sequence[Band]) -> Terms:
    """The complex terms as given, and their conjugates below the diagonal."""
    cross = {}
    for term in terms:
        if term.label.between and term.is_complex:
            row, column = term.label.between
            cross[row, column] = term
            cross[column, row] = computed_band(np.conj, term)
    return cross


def _problem(powers: dict[str, Band], cross: Terms, terms: Sequence[Band]) -> str | None:
    named = {name for term in terms for name in term.label.between or ()}
    if len(powers) == LARGEST and "HV" in powers:
        named.discard("VH")
    if missing := sorted(named - powers.keys()):
        return f"lacks {' and '.join(missing)}"
    if len(powers) > LARGEST:
        return f"is larger than {LARGEST} x {LARGEST}"
    for row, column in combinations(sorted(powers), 2):
        if (row, column) not in cross:
            element = row[:2] + column[2] if row[-1].isdecimal() else row + column
            return f"lacks {element}, or a part of it"
    if "T33" in powers and len(powers) < LARGEST:
        return "lacks T11 or T22"
    return None


def _as_covariance(powers: dict[str, Band], cross: Terms) -> tuple[list[Band], Terms]:
    t11, t22, t12 = powers["T11"], powers["T22"], cross["T11", "T22"]
    vv = "C33" if "T33" in powers else "C22"
    diagonal = {
        "C11": computed_band(partial(_co_polarised, 1), t11, t22, t12),
        vv: computed_band(partial(_co_polarised, -1), t22, t11, t12),
    }
    terms = {("C11", vv): computed_band(_hh_with_vv, t12, t11, t22)}
    if "T33" in powers:
        t13, t23 = cross["T11", "T33"], cross["T22", "T33"]
        diagonal["C22"] = powers["T33"]
        terms["C11", "C22"] = computed_band(_hh_with_hv, t13, t23)
        terms["C22", "C33"] = computed_band(_hv_with_vv, t13, t23)
    images = [
        replace(band, description=name).labelled(polarisation=name)
        for name, band in sorted(diagonal.items())
    ]
    return images, terms


def _co_polarised(sign: int, one: Stored, other: Stored, t12: Stored) -> Stored:
    return np.asarray((one + other) / 2 + sign * t12.real)


def _hh_with_vv(t12: Stored, t11: Stored, t22: Stored) -> Stored:
    return np.asarray((t11 - t22) / 2 - 1j * t12.imag)


def _hh_with_hv(t13: Stored, t23: Stored) -> Stored:
    return np.asarray((t13 + t23) / math.sqrt(2))


def _hv_with_vv(t13: Stored, t23: Stored) -> Stored:
    return np.asarray(np.conj(t13 - t23) / math.sqrt(2))
