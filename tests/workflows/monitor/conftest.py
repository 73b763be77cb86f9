import shutil

import pytest

from tests.scenes import series as scenes
from tests.workflows.monitor.series import dates, results, watch


@pytest.fixture(scope="package")
def whole(tmp_path_factory):
    """Eight dates, and the folders of one run on the first six and of one on all. Do not edit."""
    folder = tmp_path_factory.mktemp("monitor")
    files = scenes.write_series(folder / "in", dates())
    watch(files[:6], folder / "six")
    return files, folder / "six", watch(files, folder / "all"), folder / "all"


@pytest.fixture
def expected(whole):
    return results(whole[3])


@pytest.fixture
def files(whole, tmp_path):
    """Copies to edit or delete."""
    shutil.copytree(whole[0][0][0].parent, tmp_path / "in")
    return [[tmp_path / "in" / file.name for file in date] for date in whole[0]]


@pytest.fixture
def after_six(whole, tmp_path):
    return shutil.copytree(whole[1], tmp_path / "out")
