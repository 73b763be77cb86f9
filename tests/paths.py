"""Where the tests find the repository's files, and the real data beside it."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SAMPLE_DATA = ROOT / "sample_data"
TRIPLET = [str(SAMPLE_DATA / f"{date}.tif") for date in "IJK"]
REAL_DATA = ROOT.parent / "shared" / "data"
