"""SAOCOM: GeoTIFFs with no suffix, each with its XML. The folder's date is that of processing."""

import re

from changedet.io.band import Band
from changedet.io.label import Label
from changedet.io.products.metadata import acquisition, xml_beside


def label(band: Band) -> Label | None:
    if not re.match(r"(slc|di-|gec|gtc)-acqId", band.header.stem):
        return None
    document = xml_beside(band.header, f"{band.header.stem}.xml")
    return acquisition(document, "AcquisitionStartTime", "OrbitDirection")
