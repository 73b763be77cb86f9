"""Reading and scoring what a run gave, without the product's own readers."""

import csv
import json
from pathlib import Path

import numpy as np
import rasterio


def read_band(path):
    """The first band of a raster, as it is stored."""
    with rasterio.open(path) as dataset:
        return dataset.read(1)


def rows_of(path):
    """The rows of a CSV table, each by its headings."""
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def summary_in(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def contents(folder):
    """The bytes of each file at any depth, and None for each folder, by relative name."""
    return {
        str(path.relative_to(folder)): path.read_bytes() if path.is_file() else None
        for path in Path(folder).rglob("*")
    }


def notes_of(result):
    """All the notes of a run as one text."""
    return " ".join(note["text"] for note in result.summary["notes"])


def warnings_of(result):
    """The text of each warning of a run."""
    return [note["text"] for note in result.summary["notes"] if note["kind"] == "warning"]


def kappa(found, truth):
    """Cohen's kappa of two masks, over the pixels that are 0 or 1 in both."""
    known = np.isin(found, (0, 1)) & np.isin(truth, (0, 1))
    found, truth = found[known] == 1, truth[known] == 1
    chance = found.mean() * truth.mean() + (1 - found.mean()) * (1 - truth.mean())
    return float((np.mean(found == truth) - chance) / (1 - chance))


def reported_kappa(result):
    """The kappa in the summary of a run that was given the truth."""
    return result.summary["evaluation"]["kappa"]


def overlap(found, wanted):
    """The intersection of two boolean masks over their union."""
    return (found & wanted).sum() / (found | wanted).sum()
