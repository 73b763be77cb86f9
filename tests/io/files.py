"""Small scenes, and the means to save them in any form."""

import warnings

import numpy as np
import rasterio
from affine import Affine
from rasterio.errors import NotGeoreferencedWarning

from changedet.core.geometry import Box
from changedet.io.catalogue.assemble import open_stack
from changedet.workflows.options.settings import Settings

TRANSFORM = Affine(10, 0, 740_000, 0, -10, 9_830_000)
PLAIN = {"crs": None, "transform": None}


def power(shape=(96, 120), looks=4.0, mean=0.1, seed=0, dates=2):
    """Independent dates of speckle over one field of gentle texture."""
    rows, columns = np.indices(shape)
    texture = np.exp(0.4 * np.sin(rows / 17) * np.cos(columns / 23))
    speckle = np.random.default_rng(seed).gamma(looks, mean / looks, (dates, *shape))
    return (speckle * texture).astype(np.float32)


def counts(mean=5.0, looks=1.0, **arguments):
    return np.random.default_rng(1).poisson(power(looks=looks, mean=mean, **arguments))


def save(path, array, *, tags=None, mask=None, colormap=None, attributes=None, **profile):
    """Write (rows, cols) or (bands, rows, cols). ``attributes`` are set on the dataset."""
    array = array.reshape(-1, *array.shape[-2:])
    defaults = {"driver": "GTiff", "dtype": array.dtype, "crs": "EPSG:32735"}
    profile = {**defaults, "transform": TRANSFORM, **profile}
    count, height, width = array.shape
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        with rasterio.open(path, "w", count=count, height=height, width=width, **profile) as out:
            for name, value in (attributes or {}).items():
                setattr(out, name, value)
            out.update_tags(**(tags or {}))
            out.write(array)
            if colormap:
                out.write_colormap(1, colormap)
            if mask is not None:
                out.write_mask(mask)
    return str(path)


def save_dates(folder, dates, suffix=".tif", **arguments):
    return [save(folder / f"{n}{suffix}", date, **arguments) for n, date in enumerate(dates)]


def scene_of(images, **options):
    return open_stack(images, Settings(band=options.pop("bands", ()), **options).reading)


def pixels(scene):
    """(dates, rows, cols) of the first band."""
    return scene.read(Box.whole(scene.grid.shape))[0]


def units(scene):
    return [image["units"] for image in scene.describe()["images"]]


def said(thing, kind=None):
    return " ".join(note.text for note in thing.notes if kind in (None, note.kind))


def everything(scene):
    """(bands, dates, rows, cols), each date with its own gaps."""
    return scene.read(Box.whole(scene.grid.shape), shared_gaps=False)
