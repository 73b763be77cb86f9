"""NovaSAR-1: ``image_HH.tif`` beside ``metadata.xml``. Its square over a constant is calibrated."""

import re

from changedet.io.band import Band
from changedet.io.label import Label, merged
from changedet.io.products.metadata import acquisition, amplitude_numbers, number_of, xml_beside


def label(band: Band) -> Label | None:
    if not re.fullmatch(r"(QL_)?image_[HV]{2}", band.header.stem):
        return None
    document = xml_beside(band.header, "metadata.xml")
    if document is None or document.find("Image_Attributes") is None:
        return None
    is_calibrated = document.findtext(".//CalibrationStatus", "").upper() == "CALIBRATED"
    constant = number_of(document.findtext(".//CalibrationConstant"))
    return merged(
        amplitude_numbers(band, "NovaSAR", 1 / constant if is_calibrated and constant else None),
        acquisition(document, "RawDataStartTime", "Pass_Direction"),
    )
