"""The yardstick: the moment estimator as an analyst would script it with SciPy.

Usage: python benchmarks/plain_moments.py I.tif J.tif K.tif r.tif
"""

import sys

import numpy as np
import rasterio
from scipy.ndimage import uniform_filter

WINDOW = 5


def main() -> None:
    *inputs, output = sys.argv[1:]
    images = []
    for path in inputs:
        with rasterio.open(path) as source:
            images.append(source.read(1).astype(np.float32))
            profile = source.profile
    reference, *later = images
    mean = uniform_filter(reference, WINDOW)
    variance = uniform_filter(reference * reference, WINDOW) - mean**2
    total = np.zeros_like(reference)
    for image in later:
        image_mean = uniform_filter(image, WINDOW)
        image_variance = uniform_filter(image * image, WINDOW) - image_mean**2
        covariance = uniform_filter(reference * image, WINDOW) - mean * image_mean
        with np.errstate(all="ignore"):
            total += covariance / np.sqrt(variance * image_variance)
    profile.update(dtype="float32", nodata=np.nan, compress="deflate", predictor=1)
    with rasterio.open(output, "w", **profile) as target:
        target.write(total / len(later), 1)


if __name__ == "__main__":
    main()
