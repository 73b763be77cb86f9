"""Covariance and coherency matrices, built from their scattering vectors."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from changedet.core.errors import InputError
from changedet.core.geometry import Box
from tests.io.files import everything, said, save, scene_of

SHAPE = (40, 48)
WHOLE = Box.whole(SHAPE)
DAYS = ("20240502", "20240514")
_normal = np.random.default_rng(0).normal(size=(2, 3, 2, 6, *SHAPE))
HH, HV, _own = 0.2 * (_normal[0] + 1j * _normal[1])
VV = (0.5 + 0.4j) * HH + 0.7 * _own
LEXICOGRAPHIC = (HH, np.sqrt(2) * HV, VV)
PAULI = np.array([HH + VV, HH - VV, 2 * HV]) / np.sqrt(2)

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def term(first, second):
    return np.mean(first * second.conj(), axis=1)


def elements(letter, vector):
    """(dates, rows, cols) by name, in PolSARpro's order."""
    found = {}
    for row, column in zip(*np.triu_indices(len(vector)), strict=True):
        name, mean = f"{letter}{row + 1}{column + 1}", term(vector[row], vector[column])
        parts = {f"{name}_real": mean.real, f"{name}_imag": mean.imag}
        found |= {name: mean.real} if row == column else parts
    return {name: values.astype(np.float32) for name, values in found.items()}


def assert_matrix(stack, vector):
    expected = np.stack(list(elements("C", vector).values()), axis=1)
    stack = pickle.loads(pickle.dumps(stack))
    assert_allclose(stack.read_matrices(WHOLE), expected, atol=1e-6)
    assert_allclose(stack.select([1]).read_matrices(WHOLE), expected[1:], atol=1e-6)
    assert not said(stack, "warning")


def named_bands(layers):
    named = {"descriptions": list(layers)}
    dates = np.stack(list(layers.values()), axis=1)
    return [save(f"{day}.tif", dates[at], attributes=named) for at, day in enumerate(DAYS)]


def polsarpro(layers, dates=DAYS):
    for at, date in enumerate(dates):
        (folder := Path(date, "T3")).mkdir(parents=True)
        (folder / "config.txt").write_text(f"Nrow\n{SHAPE[0]}\n---------\nNcol\n{SHAPE[1]}\n")
        for name, values in layers.items():
            values[at].tofile(folder / f"{name}.bin")
    return [f"{date}/T3" for date in dates]


def snap_stack(layers):
    dates = ("ref_02May2024", "sec1_14May2024")
    names = [f"{name}_{date}" for date in dates for name in layers]
    values = np.stack(list(layers.values()), axis=1)
    return save("stack.tif", values, attributes={"descriptions": names}, nodata=0)


FORMS = {
    "named bands": named_bands,
    "PolSARpro": polsarpro,
    "undated PolSARpro": lambda layers: polsarpro(layers, ("pre", "after")),
    "PolSARpro's files": lambda layers: polsarpro(layers) and sorted(Path().glob("*/*/*")),
    "SNAP": snap_stack,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("letter", "vector"), [("C", LEXICOGRAPHIC), ("T", PAULI)])
def test_c3_and_t3_give_one_matrix_and_the_same_powers(form, letter, vector):
    stack = scene_of(FORMS[form](elements(letter, vector)))
    assert stack.bands == ("C11", "C22", "C33")
    assert_allclose(everything(stack), [term(k, k).real for k in LEXICOGRAPHIC], atol=1e-6)
    assert_matrix(stack, LEXICOGRAPHIC)


@pytest.mark.parametrize(("letter", "vector"), [("C", (HH, VV)), ("T", PAULI[:2])])
def test_two_polarisations(letter, vector):
    assert_matrix(scene_of(named_bands(elements(letter, vector))), (HH, VV))


def test_nisar_gives_its_terms_in_the_order_of_our_bands():
    channels = {"HH": HH, "HV": HV, "VV": VV}
    for at in range(2):
        with h5py.File(f"{at}.h5", "w") as file:
            for name in ("HHHH", "HHHV", "HHVV", "HVHV", "HVVV", "VVVV"):
                values = term(channels[name[:2]], channels[name[2:]])[at].astype(np.complex64)
                path = f"science/LSAR/GCOV/grids/frequencyA/{name}"
                file[path] = values.real if name[:2] == name[2:] else values
    assert_matrix(scene_of(["0.h5", "1.h5"]), (VV, HH, HV))


@pytest.mark.parametrize(("missing", "text"), [("C13_imag", "lacks C13"), ("C33", "lacks C33")])
def test_a_matrix_that_lacks_an_element_gives_its_powers_and_a_warning(missing, text):
    layers = elements("C", LEXICOGRAPHIC)
    del layers[missing]
    stack = scene_of(polsarpro(layers))
    assert (stack.matrix, stack.dates, stack.bands[:2]) == (None, 2, ("C11", "C22"))
    assert text in said(stack, "warning")


def test_a_gap_in_one_element_is_a_gap_in_the_matrix_and_a_band_can_still_be_picked():
    layers = elements("T", PAULI)
    layers["T23_imag"][1, 3, 4] = np.nan
    stack = scene_of(files := named_bands(layers))
    gaps = np.argwhere(np.isnan(stack.read_matrices(WHOLE)))
    assert gaps.tolist() == [[1, plane, 3, 4] for plane in range(9)]
    picked = scene_of(files, bands=["T22"])
    assert picked.matrix is None
    assert_allclose(everything(picked)[0], layers["T22"])


def test_an_element_that_one_date_of_t3_lacks_is_named():
    folders = polsarpro(elements("T", PAULI))
    Path(folders[1], "T13_real.bin").unlink()
    with pytest.raises(InputError, match="lacks T13"):
        scene_of(folders)


@pytest.mark.parametrize("samples", [HH[0], np.abs(HH[0]) ** 2])
@pytest.mark.parametrize(
    "names",
    [
        "t9 t10 t11 t12 t13 t22",
        "CAPELLA_C11_SP_SLC_HH_20240502051012 CAPELLA_C13_SP_SLC_HH_20240514051012",
        "S1_T12_20240502 S1_T12_20240514",
    ],
)
def test_numbers_of_dates_satellites_and_tracks_are_no_elements(names, samples):
    files = [save(f"{name}.tif", date) for name, date in zip(names.split(), samples, strict=False)]
    stack = scene_of(files)
    assert (len(stack.bands), stack.dates, stack.matrix) == (1, len(files), None)
