"""Each producer's files, built as its documentation lays them out."""

import json
import re
import shutil
import struct
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose

from changedet.core.errors import InputError
from tests.io.files import PLAIN, TRANSFORM, everything, power, said, save, scene_of
from tests.io.server import serving

ROWS, COLUMNS = SHAPE = (64, 72)
DAYS = ("20240502", "20240514")
TIMES = [datetime.fromisoformat(f"{day}T051012") for day in DAYS]
VV, VH = DUAL = np.array([power(SHAPE), power(SHAPE, mean=0.02, seed=1)])
SAMPLES = np.sqrt(VV) * np.exp(2j * np.pi * np.random.default_rng(0).random(VV.shape))
SAMPLES = SAMPLES.astype(np.complex64)
ANGLE = np.tile(np.linspace(30, 45, COLUMNS, dtype=np.float32), (ROWS, 1))
FLAGGED = np.indices(SHAPE).sum(axis=0) < 12
COLOURS = np.random.default_rng(0).integers(0, 256, (3, *SHAPE), np.uint8)
X, Y = 740_005.0 + 10 * np.arange(COLUMNS), 9_829_995.0 - 10 * np.arange(ROWS)

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def write(name, array, names=None, **profile):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    return save(name, np.asarray(array), attributes=names and {"descriptions": names}, **profile)


def every_file():
    """What a shell makes of ``*``."""
    return sorted(path.name for path in Path().iterdir())


def check(images, expected, times=TIMES, track=None, located=True, rtol=1e-5, **options):
    stack = scene_of(images, **options)
    assert_allclose(everything(stack), np.reshape(expected, (-1, 2, *SHAPE)), rtol=rtol)
    assert [date.time for date in stack.acquisitions] == (times or [None, None])
    assert track in (None, stack.acquisitions[0].track)
    assert not located or (stack.grid.crs.to_epsg(), stack.grid.transform) == (32735, TRANSFORM)
    return stack


def unflagged(values):
    return np.where(FLAGGED, np.nan, values)


def dimap(bands):
    """``bands`` maps names to units."""
    files = "".join(
        f'<Data_File><DATA_FILE_PATH href="s.data/{name}.hdr"/><BAND_INDEX>{at}</BAND_INDEX>'
        "</Data_File>"
        for at, name in enumerate(bands)
    )
    described = "".join(
        f"<Spectral_Band_Info><BAND_INDEX>{at}</BAND_INDEX><BAND_NAME>{name}</BAND_NAME>"
        f"<PHYSICAL_UNIT>{unit}</PHYSICAL_UNIT></Spectral_Band_Info>"
        for at, (name, unit) in enumerate(bands.items())
    )
    return (
        f"<Dimap_Document><Data_Access>{files}</Data_Access>{described}"
        '<MDElem name="Abstracted_Metadata"><MDATTR name="PASS">ASCENDING</MDATTR>'
        '<MDATTR name="REL_ORBIT">44</MDATTR></MDElem></Dimap_Document>'
    )


def add_tiff_tag(name, tag, text):
    """Append a longer directory to a little-endian TIFF: GDAL writes no private tags."""
    data = Path(name).read_bytes()
    (start,) = struct.unpack_from("<I", data, 4)
    (count,) = struct.unpack_from("<H", data, start)
    entries = data[start + 2 :][: 12 * count] + struct.pack("<HHII", tag, 2, len(text), len(data))
    head = data[:4] + struct.pack("<I", len(data) + len(text))
    directory = struct.pack("<H", count + 1) + entries + bytes(4)
    Path(name).write_bytes(head + data[8:] + text.encode() + directory)


def test_snap():
    layers = {"elevation": ("meters", ANGLE)}
    for at, date in enumerate(("mst_02May2024", "slv1_14May2024")):
        layers[f"Sigma0_VH_{date}_db"] = "intensity_db", 10 * np.log10(VH[at])
        layers[f"Sigma0_VV_{date}"] = "intensity", VV[at]
    document = dimap({name: unit for name, (unit, _) in layers.items()})
    for name, (_, values) in layers.items():
        write(f"s.data/{name}.img", values, driver="ENVI")
    Path("s.dim").write_text(document)
    add_tiff_tag(write("s.tif", [values for _, values in layers.values()]), 65_000, document)
    days = [datetime.fromisoformat(day) for day in DAYS]
    for name in ("s.dim", "s.tif"):
        check(name, DUAL, days, "ascending 44")
    check("s.data", DUAL, days)
    Path("s.data/elevation.img").unlink()
    with pytest.raises(InputError, match=r"lacks its band s\.data/elevation\.img"):
        scene_of("s.dim")


def test_opera_rtc():
    for at, day in enumerate(DAYS):
        name = f"OPERA_L2_RTC-S1_T044-092345-IW2_{day}T051012Z_20240601T101010Z_S1A_30_v1.0"
        write(f"{name}_VV.tif", VV[at])
        write(f"{name}_VH.tif", VH[at])
        write(f"{name}_mask.tif", 2 * FLAGGED.astype(np.uint8))
        write(f"{name}_BROWSE.png", FLAGGED.astype(np.uint8), driver="PNG")
        with h5py.File(f"{name}.h5", "w") as file:
            file["metadata/orbit/position"] = np.ones((9, 3))
    check(every_file(), unflagged(DUAL), track="orbit 44")
    check(".", unflagged(VH), bands=["VH"])


def test_a_reprocessed_product_replaces_the_older_one():
    name = "OPERA_L2_RTC-S1_T044-092345-IW2_{}T051012Z_{}T101010Z_S1A_30_v1.0_VV.tif"
    write(name.format(DAYS[0], "20240601"), VV[0])
    write(name.format(DAYS[1], "20240601"), 2 * VV[1])
    write(name.format(DAYS[1], "20250101"), VV[1])
    for files in (every_file(), every_file()[::-1]):
        warning = said(check(files, VV, event=DAYS[1]), "warning")
        assert f"using {name.format(DAYS[1], '20250101')}" in warning


def test_opera_cslc():
    for at, day in enumerate(DAYS):
        with h5py.File(f"OPERA_L2_CSLC-S1_T044-092345-IW2_{day}T051012Z_VV_v1.1.h5", "w") as file:
            file["data/VV"], file["data/flattening_phase"] = SAMPLES[at], ANGLE
            file["data/x_coordinates"], file["data/y_coordinates"] = X, Y
            file["data/projection"] = 32735
            file["metadata/noise_information/thermal_noise_lut"] = ANGLE[:9, :9]
            file["identification/orbit_pass_direction"] = "Ascending"
    assert check(every_file(), VV, track="ascending 44").layers[0][0].is_complex


@pytest.mark.parametrize(
    ("letter", "convert"), [("p", np.array), ("a", np.sqrt), ("d", lambda v: 10 * np.log10(v))]
)
def test_hyp3(letter, convert):
    for at, day in enumerate(DAYS):
        name = f"S1A_IW_{day}T051012_DVP_RTC30_G_g{letter}uned_1A2B"
        layers = {"VV": convert(VV[at]), "VH": convert(VH[at]), "dem": ANGLE, "inc_map": ANGLE}
        for layer, values in (layers | {"ls_map": 1 + 4 * FLAGGED.astype(np.uint8)}).items():
            write(f"{name}/{name}_{layer}.tif", values)
    folders = every_file()
    assert "Reading" not in said(check(folders, unflagged(DUAL)))
    zips = [shutil.make_archive(f"zips/{name}", "zip", ".", name) for name in folders]
    check(zips, unflagged(DUAL))
    check("zips", unflagged(DUAL))


def nisar(product, layers):
    for at, day in enumerate(DAYS):
        with h5py.File(f"{at}.h5", "w") as file:
            about = file.create_group("science/LSAR/identification")
            about["zeroDopplerStartTime"] = f"{TIMES[at].isoformat()}.000000000"
            about["processingDateTime"], about["trackNumber"] = f"{day[:4]}-12-01T00:00:00", 44
            about["orbitPassDirection"] = "Descending"
            place = f"science/LSAR/{product}/{'swaths' if product == 'RSLC' else 'grids'}"
            for frequency, step in (("A", 1), ("B", 4)):
                group = file.create_group(f"{place}/frequency{frequency}")
                for name, values in layers.items():
                    group[name] = values[at][:, ::step]
                if product != "RSLC":
                    group["xCoordinates"], group["yCoordinates"] = X[::step], Y
                    group["projection"] = np.uint32(32735)
            file[f"science/LSAR/{product}/metadata/calibration/frequencyA/HH"] = ANGLE[:5, :5]
    return every_file()


def test_nisar_gcov():
    mask = np.array([~FLAGGED] * 2, np.uint8)
    terms = {"HHHH": VV, "HVHV": VH, "HHHV": SAMPLES, "mask": mask, "numberOfLooks": VV + 4}
    check(files := nisar("GCOV", terms), unflagged(DUAL), track="descending 44")
    assert (scene_of(files).matrix.size, said(scene_of(files), "warning")) == (2, "")
    check(files, unflagged(VH), bands=["HVHV"])
    assert scene_of(files, bands=["frequencyB/HHHH"]).grid.shape == (ROWS, COLUMNS // 4)


def test_nisar_gslc_and_rslc_in_half_floats():
    check(nisar("GSLC", {"HH": SAMPLES}), VV, bands=["HH"])
    halves = SAMPLES.view(np.float32).astype(np.float16).view([("r", "f2"), ("i", "f2")])
    check(nisar("RSLC", {"HH": halves}), VV, located=False, rtol=0.002)


def test_nisar_valid_samples_unless_they_are_stale():
    files, column = nisar("RSLC", {"HH": 2 * SAMPLES}), np.arange(COLUMNS)
    for name, ranges in zip(files, [[(0, 0)], [(5, 30), (34, 900)]], strict=True):
        with h5py.File(name, "a") as file:
            product = file["science/LSAR/RSLC"]
            product["metadata/calibrationInformation/geometry/beta0"] = np.full((3, 3), 2.0)
            for number, limits in enumerate(ranges, 1):
                product[f"swaths/frequencyA/validSamplesSubSwath{number}"] = [limits] * ROWS
    is_valid = ((column >= 5) & (column < 30)) | (column >= 34)
    stack = check(files, [VV[0], np.where(is_valid, VV[1], np.nan)], located=False)
    assert "beta0 in 0.h5 is 2, not 1" in said(stack)


def test_nisar_names_the_mask_of_exceptions_that_it_does_not_apply():
    ones = np.ones((2, *SHAPE), np.uint8)
    stack = check(nisar("GCOV", {"HHHH": VV, "mask": ones, "inputDataExceptionMask": ones}), VV)
    assert re.search(r"Not applying the mask \S+inputDataExceptionMask", said(stack))


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (["0_{}", "1_{}"], None),
        (["{}", "{}_1"], None),
        (["{}_before", "{}_after"], None),
        ([f"S1A_IW_GRDH_1SDV_{d}T051012_{d}T051037_053694_0685A1_9F2C_{{}}" for d in DAYS], TIMES),
    ],
)
def test_earth_engine(names, times):
    bands = [layer for date in 10 * np.log10(DUAL.swapaxes(0, 1)) for layer in (*date, ANGLE)]
    write("s.tif", bands, [name.format(band) for name in names for band in ("VV", "VH", "angle")])
    check("s.tif", DUAL, times, times and "orbit 72")
    check("s.tif", VH, times, bands=["VH"])


@pytest.mark.parametrize(
    ("suffix", "par", "form", "stored", "gain"),
    [
        (".mli", ".mli.par", "FLOAT", VV.astype(">f4"), 1),
        (".rslc", ".par", "FCOMPLEX", SAMPLES.astype(">c8"), 1),
        (".slc", ".slc.par", "SCOMPLEX", np.round(1e4 * SAMPLES.view("f4")).astype(">i2"), 1e8),
    ],
)
def test_gamma(suffix, par, form, stored, gain):
    for at, day in enumerate(DAYS):
        stored[at].tofile(f"{at}{suffix}")
        Path(f"{at}{par}").write_text(
            f"title: iw1-vv\ndate: 2024 05 {day[6:]}\nstart_time: 18612.0 s\nheading: -12.5\n"
            f"range_samples: {COLUMNS}\nazimuth_lines: {ROWS}\nimage_format: {form}\n"
        )
    check(every_file(), VV * gain, track="ascending 05:10 UTC", located=False, rtol=0.004)
    stored[0, :-1].tofile(f"0{suffix}")
    with pytest.raises(InputError, match="truncated"):
        scene_of(every_file())


def sicd(parts, kinds, elements):
    for at, time in enumerate(TIMES):
        Path(f"{at}.nitf").unlink(missing_ok=True)
        with rasterio.Env(GDAL_PAM_ENABLED="NO"):
            write(f"{at}.nitf", parts[at], driver="NITF", ISUBCAT=kinds, IREP="NODISPLY", **PLAIN)
        with open(f"{at}.nitf", "a") as file:
            file.write(
                f'<SICD xmlns="urn:SICD:1.3.0"><CollectStart>{time.isoformat()}Z</CollectStart>'
                f"<TxRcvPolarizationProc>V:V</TxRcvPolarizationProc>{elements[at]}</SICD>"
            )
    return every_file()


def polynomial(name, coefficients):
    terms = (f'<Coef exponent1="{i}" exponent2="{j}">{c}</Coef>' for (i, j), c in coefficients)
    return f"<{name}SFPoly>{''.join(terms)}</{name}SFPoly>"


def i_and_q(samples):
    return np.stack([samples.real, samples.imag], axis=1).astype(np.float32)


@pytest.mark.parametrize(
    ("name", "factor"), [("SigmaZero", 1), ("BetaZero", 2), ("GammaZero", 2), ("RCS", 2 / 8)]
)
def test_sicd_gives_sigma_nought_from_any_polynomial(name, factor):
    geometry = (
        "<SlopeAng>60</SlopeAng><GrazeAng>30</GrazeAng><Grid><Row><ImpRespBW>2</ImpRespBW></Row>"
        "<Col><ImpRespBW>4</ImpRespBW></Col></Grid>"
    )
    elements = [
        geometry + polynomial("SigmaZero", [((0, 0), 1)]),
        geometry + polynomial(name, [((0, 0), factor / 9)]),
    ]
    stack = check(sicd(i_and_q(SAMPLES * [[[1]], [[3]]]), "I,Q", elements), VV, located=False)
    assert (stack.bands, stack.layers[0][0].is_complex) == (("VV",), True)


def test_sicd_calibrates_each_pixel_and_keeps_to_its_polygon():
    row, column = np.indices(SHAPE)
    gain = 1 + 0.004 * 2 * (100 + row - 130) + 1e-5 * (3 * (column - 36)) ** 2
    corners = [(110, 0), (110, 71), (163, 71), (163, 0)]
    vertices = "".join(
        f'<Vertex index="{n}"><Row>{r}</Row><Col>{c}</Col></Vertex>'
        for n, (r, c) in enumerate(corners)
    )
    element = (
        "<ImageData><FirstRow>100</FirstRow><SCPPixel><Row>130</Row><Col>36</Col></SCPPixel>"
        f"<ValidData>{vertices}</ValidData></ImageData>"
        "<Grid><Row><SS>2</SS></Row><Col><SS>3</SS></Col></Grid>"
    ) + polynomial("SigmaZero", [((0, 0), 1), ((1, 0), 0.004), ((0, 2), 1e-5)])
    files = sicd(i_and_q(SAMPLES / np.sqrt(gain)), "I,Q", [element] * 2)
    check(files, np.where(row < 10, np.nan, VV), located=False)


def test_sicd_with_a_table_of_amplitudes():
    table = np.geomspace(0.001, 3, 256)
    codes = np.searchsorted(table, np.sqrt(VV)).astype(np.uint8)
    entries = "".join(
        f'<Amplitude index="{n}">{value}</Amplitude>' for n, value in enumerate(table)
    )
    files = sicd(np.stack([codes, codes], axis=1), "M,P", [f"<AmpTable>{entries}</AmpTable>"] * 2)
    check(files, table[codes] ** 2, located=False)


def test_the_run_says_where_no_calibration_is_applied():
    parts, known = i_and_q(100 * SAMPLES), polynomial("SigmaZero", [((0, 0), 1e-4)])
    assert "No calibration is applied to 0.nitf" in said(scene_of(sicd(parts, "I,Q", ["", ""])))
    stack = scene_of(sicd(parts, "I,Q", [known, ""]))
    assert "No calibration is applied to 1.nitf" in said(stack, "warning")
    assert not stack.calibrated
    assert scene_of(sicd(parts, "I,Q", [known, known])).calibrated


def numbers(at, gain):
    """Amplitude in 16 bits, whose square times ``gain`` is backscatter."""
    return np.round(np.sqrt(VV[at] / gain)).astype(np.uint16)


def test_capella():
    for at, scale in enumerate((1e-4, 3e-5)):
        collect = {
            "start_timestamp": f"{TIMES[at].isoformat()}.25Z",
            "image": {"scale_factor": scale},
            "radar": {"transmit_polarization": "H", "receive_polarization": "H"},
        }
        tags = {"TIFFTAG_IMAGEDESCRIPTION": json.dumps({"collect": collect})}
        write(f"CAPELLA_{at}.tif", numbers(at, scale**2), tags=tags)
        write(f"CAPELLA_{at}_preview.tif", numbers(at, 1e-4).astype(np.uint8))
    assert check(every_file(), VV, rtol=0.003).bands == ("HH",)


def test_iceye():
    for at, gain in enumerate((1e-8, 4e-9)):
        time = TIMES[at].isoformat()
        old = {"CALIBRATION_FACTOR": gain, "ACQUISITION_START_UTC": time, "POLARIZATION": "VV"}
        write(f"old/ICEYE_GRD_{at}.tif", numbers(at, gain), tags=old)
        new = {
            "iceye:calibration_factor": gain,
            "start_datetime": time,
            "sar:polarizations": ["VV"],
        }
        tags = {"ICEYE_PROPERTIES": json.dumps(new)}
        write(
            f"new/{at}.tif",
            [numbers(at, gain), numbers(0, 1e-9)],
            ["AMPLITUDE", "PHASE"],
            tags=tags,
        )
        with h5py.File(f"ICEYE_SLC_{at}.h5", "w") as file:
            samples = SAMPLES[at] / gain**0.5
            file.update({key.lower(): value for key, value in old.items()})
            file.update(s_i=samples.real, s_q=samples.imag, dc_estimate_coeffs=np.ones((4, 4)))
    check("old", VV, rtol=0.003)
    check("new", VV, rtol=0.003)
    check(sorted(Path().glob("*.h5")), VV, located=False)


@pytest.mark.parametrize("function", ["power", "logarithm"])
def test_iceye_maps_its_amplitude_and_comes_with_pictures(function):
    mapping = {"function": function, "parameters": {"scale": 2, "exponent": 0.25}}
    for at, day in enumerate(DAYS):
        properties = {"iceye:calibration_factor": 1e-4, "iceye:amplitude_mapping": mapping}
        profile = {"tags": {"ICEYE_PROPERTIES": json.dumps(properties)}}
        stored = np.round(1e4 * (2 * np.sqrt(VV[at] / 1e-4)) ** 0.25).astype(np.uint16)
        save(f"ICEYE_{day}T051012_SLC.tif", stored, attributes={"scales": [1e-4]}, **profile)
        write(f"ICEYE_{day}T051012_CSI.tif", COLOURS, **profile)
    if function == "power":
        check(every_file(), VV, rtol=5e-4)
    else:
        assert "calibration is not applied" in said(scene_of(every_file()), "warning")


def test_radarsat(monkeypatch):
    gains = np.linspace(2e7, 4e7, COLUMNS)
    for at, day in enumerate(DAYS):
        stored = np.round(np.sqrt(VV[at] * gains * (at + 1) - 500)).astype(np.uint16)
        for image, table, step, first in [
            (f"RS2_{day}_051012/imagery_HH.tif", f"RS2_{day}_051012/lutSigma.xml", 1, 0),
            (
                f"RCM_{day}_051012/imagery/1_HH.tif",
                f"RCM_{day}_051012/metadata/calibration/lutSigma_HH.xml",
                -71,
                71,
            ),
        ]:
            write(image, stored)
            Path(table).parent.mkdir(parents=True, exist_ok=True)
            Path(table).write_text(
                f'<lut xmlns="rcm"><pixelFirstLutValue>{first}</pixelFirstLutValue>'
                f"<stepSize>{step}</stepSize><offset>500</offset>"
                f"<gains>{' '.join(map(str, (at + 1) * gains[::step]))}</gains></lut>"
            )
    check(sorted(Path().glob("RS2*/*.tif")), VV, rtol=0.004)
    check(sorted(Path().glob("RCM*")), VV, rtol=0.004)
    for folder in every_file():
        shutil.make_archive(f"zips/{folder}", "zip", ".", folder)
    check(sorted(Path("zips").glob("RS2*")), VV, rtol=0.004)
    with serving(Path.cwd(), monkeypatch) as server:
        urls = [f"{server.url}/RCM_{day}_051012/imagery/1_HH.tif?sig=hush" for day in DAYS]
        check(urls, VV, rtol=0.004)


def test_palsar_mosaics():
    mask = np.where(FLAGGED, 150, np.where(np.indices(SHAPE)[0] > 50, 50, 255)).astype(np.uint8)
    for at, year in enumerate(("2019", "20")):
        layers = {"sl_HH": numbers(at, 10**-8.3), "date": numbers(0, 1e-8), "linci": mask + 1}
        for layer, values in (layers | {"mask": mask}).items():
            write(f"N00E100_{year}_{layer}_F02DAR.tif", values)
    check(".", unflagged(VV), [datetime(2019, 1, 1), datetime(2020, 1, 1)], rtol=0.002)


@pytest.mark.parametrize(
    ("pattern", "mask", "sound", "unsound"),
    [
        ("s1_rtc_0171A6_N00E005_{day}T051012_{band}.tif", "MASK", 1, 2),
        ("s1a-iw-nrb-{day}t051012-053694-0685a1-33uuu-{band}.tif", "dm", 4, 1),
        ("S1A__IW___A_{day}T051012_{band}_geo.tif", "ls_map", 1, 17),
        ("{day}T051012_{band}.tif", "dataMask", 1, 0),
        ("{day}T051012_{band}.tif", "shadowMask", 0, 1),
        ("{day}T051012_{band}.tif", "layoverShadowMask", 0, 3),
    ],
)
def test_each_mask_has_its_producers_meaning(pattern, mask, sound, unsound):
    for at, day in enumerate(DAYS):
        write(pattern.format(day=day, band="vv"), VV[at])
        write(pattern.format(day=day, band=mask), np.where(FLAGGED, unsound, sound).astype("uint8"))
    assert "marked in" in said(check(every_file(), unflagged(VV)))


def test_a_mask_of_unknown_meaning_is_named_and_not_applied():
    for at, day in enumerate(DAYS):
        write(f"{day}T051012_VV.tif", VV[at])
        write(f"{day}T051012_mask.tif", FLAGGED.astype(np.uint8))
    assert "Not applying the mask" in said(check(every_file(), VV))


def test_a_static_mask_holds_for_all_dates_of_its_burst_on_any_grid():
    for at, day in enumerate(DAYS):
        write(f"OPERA_L2_RTC-S1_T044-092345-IW2_{day}T051012Z_S1A_30_v1.0_VV.tif", VV[at])
    name = "OPERA_L2_RTC-S1-STATIC_T044-{}-IW2_20140403_S1A_30_v1.0_mask.tif"
    larger = {"transform": TRANSFORM @ TRANSFORM.translation(-3, -3)}
    write(name.format("092345"), np.pad(2 * FLAGGED.astype(np.uint8), 3), **larger)
    write(name.format("092346"), np.full(SHAPE, 255, np.uint8))
    for images in (every_file(), "."):
        text = said(check(images, unflagged(VV)))
        assert re.search(r"marked in \S*092345.*Not applying the mask \S*092346", text)


@pytest.mark.parametrize("layer", ["date", "area", "preview", "thumbnail", "colours"])
def test_what_comes_with_the_images_never_stops_a_run(layer):
    for at, day in enumerate(DAYS):
        write(f"{day}T051012.tif", VV[at])
        write(f"{day}T051012_{layer}.tif", COLOURS if layer == "colours" else numbers(at, 1e-3))
    assert f"_{layer}.tif: by its name" in said(check(every_file(), VV))


@pytest.mark.parametrize(
    "names",
    ["reference date_2", "before_area after", "0502_VV_data_mask 0514_VV_data_mask", "a_4looks b"],
)
def test_an_image_may_be_named_like_an_ancillary_layer(names):
    check([write(f"{name}.tif", VV[at]) for at, name in enumerate(names.split())], VV, None)


def test_an_undated_layer_goes_with_the_image_of_its_name():
    for at, name in enumerate("ab"):
        write(f"{name}_VV.tif", VV[at])
        write(f"{name}_area.tif", VH[at])
    check(every_file(), VV, None)


def test_files_whose_names_all_end_like_an_ancillary_layer_are_the_images():
    check([write(f"{day}T051012_study_area.tif", VV[at]) for at, day in enumerate(DAYS)], VV)


@pytest.mark.parametrize("given", ["{}.SAFE", "{}.SAFE/manifest.safe", "renamed.zip", "."])
def test_a_raw_grd_is_refused_with_where_to_get_better(given):
    name = "S1A_IW_GRDH_1SDV_20240502T051012_20240502T051037_053694_0685A1_9F2C"
    for band in ("vv", "vh"):
        write(f"{name}.SAFE/measurement/s1a-iw-grd-{band}-20240502t051012.tiff", numbers(0, 1e-6))
    Path(f"{name}.SAFE/manifest.safe").write_text("<XFDU/>")
    shutil.make_archive("renamed", "zip", ".", f"{name}.SAFE")
    with pytest.raises(InputError, match=r"(?s)raw Sentinel-1 GRD.*terrain-corrected.*SNAP"):
        scene_of([given.format(name)] * 2)


def test_terrasar():
    for at, gain in enumerate((1e-8, 4e-9)):
        name = f"TSX1_SAR__EEC_RE___SM_S_SRA_{DAYS[at]}T051012_{DAYS[at]}T051020"
        write(f"{name}/IMAGEDATA/IMAGE_HH_SRA_strip_005.tif", numbers(at, gain))
        write(f"{name}/AUXRASTER/GIM_strip_005.tif", (3450 + 2 * FLAGGED).astype(np.uint16))
        write(f"{name}/PREVIEW/QL_HH_SRA_strip_005.tif", numbers(at, 1e-6))
        Path(name, f"{name}.xml").write_text(
            "<level1Product><missionInfo><relOrbit>24</relOrbit><orbitDirection>DESCENDING"
            "</orbitDirection></missionInfo><calibration><calibrationConstant><polLayer>HH</polLayer>"
            f"<calFactor>{gain}</calFactor></calibrationConstant></calibration></level1Product>"
        )
    folders = every_file()
    check(folders, unflagged(VV), track="descending 24", rtol=0.003)
    zips = [shutil.make_archive(f"zips/{name}", "zip", ".", name) for name in folders]
    check(zips, unflagged(VV), track="descending 24", rtol=0.003)
    annotation = Path(folders[1], f"{folders[1]}.xml")
    flag = "<radiometricCorrection>NOTCALIBRATED</radiometricCorrection><calibration>"
    annotation.write_text(annotation.read_text().replace("<calibration>", flag))
    assert "No calibration is applied" in said(scene_of(folders), "warning")


def test_terrasar_in_a_renamed_folder():
    for at, name in enumerate(("before", "after")):
        write(f"{name}/IMAGEDATA/IMAGE_HH_SRA_strip_005.tif", numbers(at, 1e-8 / (at + 1)))
        Path(name, "TSX1_SAR__MGD.xml").write_text(
            f"<level1Product><sceneInfo><start><timeUTC>{TIMES[at].isoformat()}Z</timeUTC></start>"
            "</sceneInfo><calibrationConstant><polLayer>HH</polLayer>"
            f"<calFactor>{1e-8 / (at + 1)}</calFactor></calibrationConstant></level1Product>"
        )
    check(["before", "after"], VV, rtol=0.003)


def test_palsar_scenes():
    days = [datetime.fromisoformat(day) for day in DAYS]
    for at, day in enumerate(DAYS):
        scene = f"ALOS2337193650-{day[2:]}"
        write(f"scenes/IMG-HH-{scene}-FBDR2.1GUD.tif", numbers(at, 10**-8.3))
        layers = {
            "HH_SLP": numbers(at, 10**-8.3),
            "LIN": (100 * ANGLE).astype(np.uint16),
            "MSK": np.where(FLAGGED, 2, np.where(ANGLE > 40, 4, 1)).astype(np.uint8),
        }
        for layer, values in layers.items():
            write(f"scansar/{scene}_WBDR2.2GUD_{layer}.tif", values)
        write(f"exported/{day}.tif", list(layers.values()), ["HH", "LIN", "MSK"])
    check("scenes", VV, days, "descending", rtol=0.002)
    check("scansar", unflagged(VV), days, "descending", rtol=0.002)
    check("exported", unflagged(VV * 10**8.3), days, rtol=0.002, units="amplitude")


def test_palsar_mosaics_as_envi_with_no_suffix():
    for at, year in enumerate(("15", "16")):
        write(f"N00E100_{year}_sl_HH_F02DAR", numbers(at, 10**-8.3), driver="ENVI")
    check(".", VV, [datetime(2015, 1, 1), datetime(2016, 1, 1)], rtol=0.002)


def test_palsar_from_asf():
    for at, orbit in enumerate(("08232", "08903")):
        name = f"AP_{orbit}_FBD_F0680_RT1"
        write(f"{name}_HH.tif", VV[at])
        write(f"{name}.inc_map.tif", ANGLE)
        write(f"{name}.dem.tif", ANGLE)
        write(f"{name}.ls_map.tif", (1 + 16 * at * FLAGGED).astype(np.uint8))
    check(every_file(), [VV[0], unflagged(VV[1])], None)


def test_analysis_ready_data_of_the_constellation():
    for at, day in enumerate(DAYS):
        name = f"RCM3_OK3308170_PK3507604_1_SC30MCPC_{day}_051012"
        layers = {
            "RL": VV[at],
            "RR": VH[at],
            "RRRL": [0.3 * np.sqrt(VV[at] * VH[at])] * 2,
            "RL_quickLook": COLOURS[at],
            "bitmask": np.where(FLAGGED, 5, 1).astype(np.uint8),
            "localIncAngle": ANGLE,
            "localContributingArea": VV[0],
            "gammaToSigmaRatio": VV[0],
        }
        for layer, values in layers.items():
            write(f"{name}_CH_CV_MLC/{name}_{layer}.tif", values)
    stack = check(".", unflagged(DUAL))
    assert (stack.bands, stack.matrix.size, said(stack, "warning")) == (("RL", "RR"), 2, "")


@pytest.mark.parametrize("layer", ["VV_quickLook", "VV-quick-look", "VV_incmap"])
def test_a_layer_that_bears_the_polarisation_does_not_replace_the_image(layer):
    for at, day in enumerate(DAYS):
        write(f"{day}T051012_VV.tif", VV[at])
        write(f"{day}T051012_{layer}.tif", COLOURS[at])
    assert not said(check(every_file(), VV), "warning")


def test_a_mask_finds_an_image_whose_tags_give_a_finer_time():
    for at, day in enumerate(DAYS):
        name = f"s1a_33NWB_vv_DES_007_{day}txxxxxx"
        write(f"{name}.tif", VV[at], tags={"ACQUISITION_DATETIME": TIMES[at].isoformat()})
        write(f"{name}_BorderMask.tif", (~FLAGGED).astype(np.uint8))
    check(every_file(), unflagged(VV))


def test_a_mask_of_unknown_meaning_among_the_bands_is_named():
    for at, day in enumerate(DAYS):
        write(f"{day}T051012.tif", [VV[at], FLAGGED.astype(np.float32)], ["VV", "mask"])
    assert f"Not applying the mask {DAYS[0]}T051012.tif band 2" in said(check(every_file(), VV))


def test_s1ard_with_a_band_for_each_class_of_its_mask():
    classes = {"not layover, nor shadow": ~FLAGGED, "layover": FLAGGED, "ocean": ANGLE > 40}
    for at, day in enumerate(DAYS):
        name = f"s1a-iw-nrb-{day}t051012-053694-0685a1-33uuu"
        write(f"{day}/measurement/{name}-vv-g-lin.tif", VV[at])
        write(f"{day}/annotation/{name}-ld.tif", VH[at])
        write(f"{day}/annotation/{name}-dm.tif", np.uint8(list(classes.values())), list(classes))
    check(".", unflagged(VV))


@pytest.mark.parametrize(
    ("name", "tags"),
    [("S1_{}_VV_VH", {}), ("S1_{}_VVVH", {}), ("{}", {"PolarisationsSequence": "VV VH"})],
)
def test_unnamed_bands_that_are_listed_as_polarisations_are_never_dates(name, tags):
    files = [
        write(f"{name.format(f'{day}T051012')}.tif", DUAL[:, at], tags=tags)
        for at, day in enumerate(DAYS)
    ]
    assert check(files, DUAL).bands == ("VV", "VH")
    with pytest.raises(InputError, match=r"band 1 is VV but .* band 2 is VH"):
        scene_of(files[0])


@pytest.mark.parametrize("form", ["xml", "json"])
def test_iceye_whose_tags_are_lost_is_calibrated_by_the_file_beside_it(form):
    for at, gain in enumerate((1e-8, 4e-9)):
        name = f"ICEYE_X7_GRD_SM_{DAYS[at]}T051012"
        write(f"{name}.tif", numbers(at, gain))
        texts = {
            "xml": f"<Metadata><calibration_factor>{gain}</calibration_factor></Metadata>",
            "json": json.dumps({"properties": {"iceye:calibration_factor": gain}}),
        }
        Path(f"{name}.{form}").write_text(texts[form])
    check(every_file(), VV, rtol=0.003)


def test_the_polarisation_may_be_named_only_inside_a_zip():
    write("before/scene_VV.tif", VV[0])
    write("after/scene_VH.tif", VH[1])
    zips = [shutil.make_archive(name, "zip", name) for name in ("before", "after")]
    with pytest.raises(InputError, match=r"is VV but .* is VH"):
        scene_of(zips)


def test_a_zip_of_one_image_may_hold_its_preview():
    for at, day in enumerate(DAYS):
        write(f"{day}T051012/imagery/1_HH.tif", VV[at])
        write(f"{day}T051012/preview/overview.png", COLOURS, driver="PNG")
    check([shutil.make_archive(name, "zip", ".", name) for name in every_file()], VV)


def test_sicd_is_calibrated_in_a_zip_too():
    known = polynomial("SigmaZero", [((0, 0), 1e-4)])
    files = sicd(i_and_q(100 * SAMPLES), "I,Q", [known, known])
    zips = [shutil.make_archive(f"zips/{name}", "zip", ".", name) for name in files]
    members = [f"/vsizip/{archive}/{name}" for archive, name in zip(zips, files, strict=True)]
    check(members, VV, located=False)


def test_a_sidd_does_not_take_the_calibration_of_the_sicd_that_it_was_made_from():
    parent = "<NumRows>9000</NumRows>" + polynomial("SigmaZero", [((0, 0), 1e-4)])
    grey = np.clip(numbers(slice(None), 1e-5), 1, 255).astype(np.uint8)
    for name in (files := sicd(grey[:, None], "", [parent, parent])):
        with open(name, "a") as file:
            file.write("<SIDD></SIDD>")
    stack = check(files, grey.astype(float) ** 2, None, located=False)
    assert "is a SIDD" in said(stack, "warning")


def test_cosmo_skymed():
    for at, time in enumerate(TIMES):
        with h5py.File(f"{at}.h5", "w") as file:
            file.attrs.update(
                {"Mission ID": b"CSK", "Scene Sensing Start UTC": f"{time}.123456789"}
            )
            file["S01/SBI"] = SAMPLES[at].view(np.float32).reshape(*SHAPE, 2)
            file["S01/QLK"] = np.ones((9, 9), np.uint8)
            file["S01"].attrs["Polarisation"] = b"HH"
    assert check(every_file(), VV, located=False).bands == ("HH",)
    with h5py.File("1.h5", "a") as file:
        file["S01"].attrs["Calibration Constant"] = 5.0
        file.attrs.update(
            {
                "Rescaling Factor": 10.0,
                "Calibration Constant Compensation Flag": 0,
                "Range Spreading Loss Compensation Geometry": b"ZERO DOPPLER",
                "Reference Slant Range": 8.0,
                "Reference Slant Range Exponent": 1.5,
                "Incidence Angle Compensation Geometry": b"ELLIPSOID",
                "Reference Incidence Angle": 30.0,
            }
        )
    check(every_file(), [VV[0], VV[1] * 8**3 * 0.5 / 10**2 / 5], located=False)


@pytest.mark.parametrize(
    ("pattern", "companions"),
    [
        ("s1_rtc_{day}T051012_{band}.tif", ["MASK", "AREA", "nlooks"]),
        ("S1A__IW___A_{day}T051012_{band}_gamma0-rtc.tif", ["localIncidenceAngle"]),
        ("s1a-iw-nrb-{day}t051012-{band}-g-lin.tif", ["dm", "np-vv"]),
        ("S1A_{day}T051012_rtc/measurement/iw-{band}.rtc.tiff", []),
        ("{band}/{day}T051012.tif", []),
        ("{day}T051012/9e107d9d372bb6826bd81d3542a419d6/{band}.tiff", []),
        ("{day}T051012_Sentinel-1_IW_VV+VH_{band}_(Raw).tiff", []),
    ],
)
def test_other_producers_follow_the_general_rules(pattern, companions):
    for at, day in enumerate(DAYS):
        for band, values in (
            {"vv": VV[at], "vh": VH[at]} | dict.fromkeys(companions, ANGLE)
        ).items():
            write(pattern.format(day=day, band=band), values)
    check(sorted(path for path in Path().rglob("*.tif*")), DUAL)


@pytest.mark.parametrize(
    "names",
    [("I", "Q"), ("Re_VV", "Im_VV"), ("realVV", "imagVV"), ("in-phase", "quadrature"), None],
)
def test_real_and_imaginary_bands_are_one_image(names):
    files = [write(f"{at}.tif", [z.real, z.imag], names) for at, z in enumerate(SAMPLES)]
    assert check(files, VV, None).layers[0][0].is_complex


def test_decibels_about_zero_are_not_taken_for_i_and_q():
    decibels = 10 * np.log10(VV / np.median(VV))
    check(write("s.tif", decibels), VV / np.median(VV), None, units="db")


@pytest.mark.parametrize("tag", ["POLARIMETRIC_INTERP", "long_name", "DESCRIPTION"])
def test_a_band_is_found_by_its_tags(tag):
    for at in range(2):
        with rasterio.open(write(f"{at}.tif", [VH[at], VV[at]]), "r+") as dataset:
            dataset.update_tags(1, **{tag: "VH"})
            dataset.update_tags(2, **{tag: "VV"})
    check(every_file(), VV, None, bands=["VV"])


@pytest.mark.parametrize("layer", [ANGLE, 1 - FLAGGED.astype(np.float32)])
def test_an_unnamed_layer_without_speckle_is_not_a_date(layer):
    stack = check(write("s.tif", [VV[0], layer, VV[1]]), VV, None)
    assert "Skipping s.tif band 2: it has no speckle" in said(stack, "warning")


def test_a_time_in_the_folder_of_a_run_does_not_make_its_files_one_pass():
    shifted = {"transform": TRANSFORM @ TRANSFORM.translation(4, 0)}
    folder = "run_20240601T101010"
    files = [write(f"{folder}/a.tif", VV[0]), write(f"{folder}/b.tif", VV[1][:, 4:], **shifted)]
    assert_allclose(everything(scene_of(files))[0], VV[..., 4:])


@pytest.mark.parametrize(("mission", "is_applied"), [(b"CSK", True), (b"KMPS", False)])
def test_a_map_of_incidence_angles_in_hdf5_is_no_image(mission, is_applied):
    for at, time in enumerate(TIMES):
        with h5py.File(f"{at}.h5", "w") as file:
            file.attrs.update({"Mission ID": mission, "Scene Sensing Start UTC": str(time)})
            file["S01/SBI"] = numbers(at, 1e-8)
            file["GIM"] = np.where(FLAGGED, 9999, 100 * ANGLE).astype(np.int16)
            file["GIM"].attrs["Layover Pixel Value"] = 9999
    expected = 1e8 * (unflagged(VV) if is_applied else VV)
    stack = check(every_file(), expected, located=False, rtol=0.003, units="amplitude")
    assert "No calibration is applied" in said(stack)


def test_a_map_of_incidence_angles_that_names_no_flag_is_not_said_to_be_applied():
    for at, time in enumerate(TIMES):
        with h5py.File(f"{at}.h5", "w") as file:
            file.attrs.update({"Mission ID": b"CSK", "Scene Sensing Start UTC": str(time)})
            file["S01/SBI"], file["GIM"] = numbers(at, 1e-8), (100 * ANGLE).astype(np.int16)
    assert "Not applying the mask 0.h5:GIM" in said(scene_of(every_file()))


@pytest.mark.parametrize(("level", "full"), [("1A", 32_767), ("2", 65_535)])
def test_gaofen_3(level, full):
    for at, largest in enumerate((40, 90)):
        name = f"GF3_SAY_FSII_02544{at}_E113.7_N35.1_{DAYS[at]}_L{level}_{{0}}_L20005692256"
        folder, step = name.format("VHVV"), largest / full / 10 ** (24.5 / 20)
        parts = np.round(np.array([SAMPLES[at].real, SAMPLES[at].imag]) / step).astype(np.int16)
        write(
            f"{folder}/{name.format('VV')}.tiff", parts if level == "1A" else numbers(at, step**2)
        )
        write(f"{folder}/{name.format('VV')}.jpg", COLOURS[0], driver="JPEG")
        Path(folder, f"{folder}.meta.xml").write_text(
            f"<product><QualifyValue><HH>NULL</HH><VV>{largest}</VV></QualifyValue>"
            "<CalibrationConst><HH>NULL</HH><VV>24.5</VV></CalibrationConst></product>"
        )
    for images in (".", sorted(Path().glob("*/*"))):
        check(images, VV, [datetime.fromisoformat(day) for day in DAYS], rtol=0.005)


def test_eos_04():
    for at, decibels in enumerate((79.5, 82.25)):
        name = f"20938{1 - at}411"
        write(f"{name}/scene_VV/imagery_VV.tif", numbers(at, 10 ** (-decibels / 10)))
        write(f"{name}/{name}_mask.tif", np.where(FLAGGED, 16 + 48 * at, 128).astype(np.uint16))
        write(f"{name}/{name}_area.tif", VH[at])
        Path(name, "BAND_META.txt").write_text(
            f"SceneCenterTime={DAYS[at][6:]}-MAY-2024 05:10:12.956000000\r\nNode=DESCENDING\r\n"
            f"Calibration_Constant_VV=70\r\nCalibration_Constant_Beta0_VV={decibels} //In dB\r\n"
        )
    check(".", unflagged(VV), track="descending 05:10 UTC", rtol=0.003)


def test_novasar():
    for at, constant in enumerate((1e8, 3e8)):
        name = f"NovaSAR_01_860{at}_scd_30_{DAYS[at][2:]}_051012_VV_1"
        write(f"{name}/image_VV.tif", numbers(at, 1 / constant))
        write(f"{name}/QL_image_VV.tif", COLOURS[0])
        (metadata := Path(name, "metadata.xml")).write_text(
            f"<metadata><RawDataStartTime>{TIMES[at]}.5</RawDataStartTime><Image_Attributes>"
            "<CalibrationStatus>CALIBRATED</CalibrationStatus>"
            f"<CalibrationConstant>{constant}</CalibrationConstant></Image_Attributes></metadata>"
        )
    check(".", VV, rtol=0.003)
    metadata.write_text(metadata.read_text().replace(">CALIBRATED", ">UNCALIBRATED"))
    assert "No calibration is applied" in said(scene_of("."), "warning")


def test_saocom_is_sorted_by_acquisition_and_not_by_processing():
    for at, day in enumerate(DAYS):
        folder = f"S1A_OPER_SAR_EOSSP__CORE_L1D_OLF_2024060{2 - at}T120211"
        image = write(f"{folder}/Data/gtc-acqId000012{at}-a-sm5-0000000000-s5dp-vv-m", VV[at])
        time = f"<AcquisitionStartTime>{day[6:]}-MAY-2024 05:10:12.5</AcquisitionStartTime>"
        Path(f"{image}.xml").write_text(f"<SAOCOM_XMLProduct>{time}</SAOCOM_XMLProduct>")
    check(".", VV)


def test_alos_4_is_dated_and_said_to_be_uncalibrated():
    for at, day in enumerate(DAYS):
        write(f"IMG-VV-ALOS41250710{day[2:]}UWDPRA0108-2.1GU-.tif", numbers(at, 1e-8))
    days = [datetime.fromisoformat(day) for day in DAYS]
    assert "No calibration is" in said(check(".", 1e8 * VV, days, "ascending", rtol=0.003))


@pytest.mark.parametrize("given", ["*/measurement/*_abs.tiff", "*/measurement/*_i.tiff"])
def test_biomass(given):
    tags = {"PolarisationsSequence": "VH VV"}
    for at, day in enumerate(DAYS):
        name = f"{day}/measurement/bio_s1_scs__1s_{day}t051012_t_g01_m01_c01_t027_f144"
        write(f"{name}_i_abs.tiff", np.sqrt([VH[at], VV[at]]), tags=tags)
        write(f"{name}_i.tiff", [np.sqrt(VH[at]).astype(np.complex64), SAMPLES[at]], tags=tags)
        write(f"{name}_VV_lut.tiff", VH[at, :20, :20])
    stack = check([*sorted(Path().glob(given)), *Path().glob("*/*/*lut.tiff")], DUAL)
    assert "units" not in said(stack)


def test_digital_earth_australia_with_all_that_a_shell_brings_along():
    for at, day in enumerate(DAYS):
        name = f"ga_s1a_nrb_iw_1-0-0_T070-149815-IW3_{day}T051012Z"
        write(f"{name}_VV-gamma0.tif", VV[at])
        write(f"{name}_mask.tif", 2 * FLAGGED.astype(np.uint8))
        for ending in ("checksum.sha1", "proc-config.yaml", "echoes.cphd"):
            Path(f"{name}_{ending}").write_text("no raster")
        with h5py.File(f"{name}_metadata.h5", "w") as file:
            file["identification/productType"] = "RTC"
    write("ga_s1_nrb-static_0-1-0_T070-149815-IW3_20140403_number-of-looks.tif", VH[0])
    stack = check(every_file(), unflagged(VV), track="orbit 70")
    assert re.search(r"echoes\.cphd.*: it holds no image", said(stack))


@pytest.mark.parametrize("name", ["20240526_VV.raw", "20240514_VH.tif", "notes.raw"])
def test_an_unreadable_file_that_may_be_an_image_stops_the_run(name):
    for at, day in enumerate(DAYS):
        write(f"{day}_VV.tif", VV[at])
    Path(name).write_text("<html>Log in first.</html>")
    with pytest.raises(InputError, match=f"{name} is not a raster"):
        scene_of(every_file())


@pytest.mark.parametrize("dates", [[f"{day}T051012" for day in DAYS], ["a", "b"]])
@pytest.mark.parametrize("layer", ["noise_VV", "ratio_VV", "VV_std", "QL_VV"])
def test_a_layer_with_a_telling_word_anywhere_in_its_name_is_not_the_image(dates, layer):
    for at, date in enumerate(dates):
        write(f"study_area_{date}_VV.tif", VV[at])
        write(f"study_area_{date}_{layer}.tif", VH[at])
    assert not said(check(every_file(), VV, TIMES if dates[0] != "a" else None), "warning")


@pytest.mark.parametrize(
    ("prefix", "layers", "sound", "unsound"),
    [
        ("openEO", ["mask", "HH_stdDev"], 1, 0),
        ("palsar", ["qa", "date"], 255, 100),
        ("palsar", ["qa", "epoch"], 50, 150),
    ],
)
def test_a_mask_among_the_bands_of_an_export(prefix, layers, sound, unsound):
    mask = np.where(FLAGGED, unsound, sound).astype(np.float32)
    for at, day in enumerate(DAYS):
        write(f"{prefix}_{day}T051012.tif", [VV[at], mask, VH[at]], ["HH", *layers])
    check(every_file(), unflagged(VV))


def test_the_coherence_of_isce_is_its_second_band():
    coherence = np.clip(5 * VV, 0.2, 0.9)
    for at, pair in enumerate(("20240420_20240502", "20240502_20240514")):
        write(f"{pair}/topophase.cor", [300 * VH[at], coherence[at]], driver="ISCE", **PLAIN)
    days = [datetime.fromisoformat(day) for day in DAYS]
    check(sorted(Path().glob("*/*.cor")), coherence, days, located=False)


def test_the_zips_of_a_producer_whose_names_hold_no_full_date():
    for at, day in enumerate(DAYS):
        name = f"ALOS2337193650-{day[2:]}_WBDR2.2GUD"
        write(f"{at}/{name}_VV_SLP.tif", numbers(at, 10**-8.3))
        write(f"{at}/{name}_MSK.tif", np.where(FLAGGED, 2, 1).astype(np.uint8))
        shutil.make_archive(f"zips/order{1 - at}", "zip", str(at))
    check("zips", unflagged(VV), [datetime.fromisoformat(day) for day in DAYS], rtol=0.003)


def test_a_mask_whose_name_denies_the_shadow_is_not_applied_the_wrong_way_round():
    for at, day in enumerate(DAYS):
        write(f"{day}T051012_VV.tif", VV[at])
        write(f"{day}T051012_no_layover_shadow_mask.tif", (~FLAGGED).astype(np.uint8))
    assert "Not applying the mask" in said(check(every_file(), VV))


def test_capella_whose_tags_are_lost_is_calibrated_by_the_file_beside_it():
    for at, scale in enumerate((1e-4, 5e-5)):
        name = f"CAPELLA_C10_SS_GEO_VV_{DAYS[at]}051012_{DAYS[at]}051020"
        write(f"{name}.tif", numbers(at, scale**2))
        collect = {"collect": {"image": {"scale_factor": scale}}}
        Path(f"{name}_extended.json").write_text(json.dumps(collect))
    check(every_file(), VV, rtol=0.003)
