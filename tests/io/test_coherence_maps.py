"""Ready-made maps of coherence, and the two dates of each."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from changedet.core.errors import InputError
from tests.io.files import pixels, power, said, save, scene_of, units

MAPS = np.random.default_rng(0).beta(6, 3, (2, 48, 64)).astype(np.float32)
PAIRS = [("20240502", "20240514"), ("20240514", "20240526")]
HYP3 = "S1AA_{}T051012_{}T051012_VVP012_INT80_G_ueF_1A2B"

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def maps(pattern, values=MAPS, **profile):
    return [save(pattern.format(*p), v, **profile) for p, v in zip(PAIRS, values, strict=True)]


def assert_coherence(stack, atol=0):
    assert stack.is_coherence
    assert [(f"{a.since:%Y%m%d}", f"{a.time:%Y%m%d}") for a in stack.acquisitions] == PAIRS
    assert_allclose(pixels(stack), MAPS, atol=atol)
    assert not said(stack, "warning")


@pytest.mark.parametrize(
    ("pattern", "profile", "options"),
    [
        (HYP3 + "_corr.tif", {}, {}),
        ("{}_{}.geo.cc.tif", {}, {}),
        ("{1}-{0}.int.cor.tif", {}, {}),
        ("coh_VV_{}_{}.tif", {}, {}),
        ("a_{}_{}.tif", {"tags": {"units": "coherence"}}, {}),
        ("a_{}_{}.tif", {}, {"units": "coherence"}),
    ],
)
def test_maps_are_known_by_name_tag_or_option_and_sorted(pattern, profile, options):
    assert_coherence(scene_of(maps(pattern, **profile)[::-1], **options))


def test_bands_of_snap_beside_intensity_are_used_when_asked_for():
    names = ["coh_IW2_VV_02May2024_14May2024", "coh_IW2_VV_14May2024_26May2024"]
    assert_coherence(scene_of(save("s.tif", MAPS, attributes={"descriptions": names})))
    names += ["Sigma0_VV_mst_02May2024", "Sigma0_VV_slv1_14May2024"]
    save("s.tif", np.concatenate([MAPS, power((48, 64))]), attributes={"descriptions": names})
    assert units(scene_of("s.tif")) == ["power"] * 2
    assert_coherence(scene_of("s.tif", units="coherence"))
    assert_coherence(scene_of("s.tif", bands=["coh"]))


def test_the_other_layers_of_an_interferogram_are_left_out():
    for layer in ("corr", "amp", "unw_phase", "lv_theta"):
        maps(f"{HYP3}_{layer}.tif", MAPS if layer == "corr" else power((48, 64)))
    assert_coherence(scene_of("."))


@pytest.mark.parametrize("full", [100, 255])
def test_whole_numbers_are_scaled_and_announced(full):
    stack = scene_of(maps("{}_{}_coh.tif", np.round(full * MAPS).astype(np.uint8)))
    assert_coherence(stack, atol=0.51 / full)
    assert f"{full} is taken for 1" in said(stack)


def test_a_single_map_and_values_that_are_no_coherence_are_refused():
    with pytest.raises(InputError, match="single map of coherence"):
        scene_of(maps("{}_{}_corr.tif")[:1])
    with pytest.raises(InputError, match="cannot be coherence"):
        scene_of(10 * np.log10(MAPS), units="coherence")


@pytest.mark.parametrize("name", ["{}_terrain_corr.tif", "{}_{}_corr.tif", "coherence_test_{}.tif"])
def test_backscatter_with_such_a_name_is_not_coherence(name):
    assert units(scene_of(maps(name, power((48, 64))))) == ["power"] * 2
