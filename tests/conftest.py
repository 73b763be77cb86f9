import gc
import logging
import signal

import numpy as np
import pytest

from changedet.core.notes import logger
from tests.paths import REAL_DATA


def pytest_collection_modifyitems(items):
    """The second worker begins in the middle. There it need not compile, as the first does."""
    without_kernels = [item for item in items if item.path.parent.name in ("models", "evaluation")]
    others = [item for item in items if item.path.parent.name not in ("models", "evaluation")]
    middle = len(items) // 2
    items[:] = others[:middle] + without_kernels + others[middle:]


def pytest_collection_finish():
    """Compiling makes many objects, and each collection would walk every imported library."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real SAR files, which are not part of the repository."""
    if not REAL_DATA.is_dir():
        pytest.skip("the real data are not beside this checkout")
    return REAL_DATA


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    """The test works in an empty folder of its own."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _fresh_logger():
    """Running a command in this process sets the logger's level and handler."""
    yield
    logger.setLevel(logging.NOTSET)
    logger.handlers.clear()


@pytest.fixture(scope="session", autouse=True)
def _python_handles_ctrl_c():
    """A shell starts its background jobs with SIGINT ignored, and some tests send it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
