"""A small map, and VRTs of its size."""

import numpy as np

from changedet.core.geometry import Box
from changedet.io.maps import open_map

# Zeros in place of these would all read as change.
R = np.random.default_rng(0).uniform(0.3, 1, (96, 160)).astype(np.float32)
RAW = (
    '<VRTRasterBand dataType="Float32" subClass="VRTRawRasterBand">'
    '<SourceFilename relativeToVRT="1">{}</SourceFilename></VRTRasterBand>'
)
SIMPLE = (
    '<VRTRasterBand dataType="Float32"><SimpleSource>'
    '<SourceFilename relativeToVRT="1">{}</SourceFilename></SimpleSource></VRTRasterBand>'
)


def save_vrt(path, band, source):
    path.write_text(
        f'<VRTDataset rasterXSize="160" rasterYSize="96">{band.format(source)}</VRTDataset>'
    )
    return str(path)


def values(name):
    return open_map(name).read(Box.whole(R.shape))
