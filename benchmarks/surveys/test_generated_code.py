"""The kernels are vector code, and give the same answers on processors without wide vectors."""

import os
import platform
import re
import subprocess
import sys

import numpy as np
import pytest

from changedet.estimators.correlation.estimate import estimate
from changedet.estimators.method import Method
from tests.estimators.scenes import model_of, speckle

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 instructions")

SCRIPT = """
import sys
import numpy as np
from changedet.estimators.correlation.estimate import _fit_windows, estimate
from changedet.estimators.method import Method

sys.modules[estimate.__module__].RETRIES = ()
scenes = np.load(sys.argv[1])
np.savez(sys.argv[2], **{model: estimate(scenes[model], Method(model=model)) for model in scenes})
print(next(iter(_fit_windows.dispatcher.inspect_asm().values())))
"""


def test_the_oldest_processor_with_every_index_checked(tmp_path, monkeypatch):
    # The first attempt alone, here and there: compiling the float64 one would double the time.
    monkeypatch.setattr(f"{estimate.__module__}.RETRIES", ())
    scenes = {model_of(flux): speckle((64, 64), flux=flux) for flux in (None, 5)}
    np.savez(tmp_path / "in.npz", **scenes)
    environment = os.environ | {
        "NUMBA_CPU_NAME": "x86-64",
        "NUMBA_CPU_FEATURES": "+sse2",
        "NUMBA_BOUNDSCHECK": "1",
        "CHANGEDET_CACHE_DIR": str(tmp_path),
    }
    command = [sys.executable, "-c", SCRIPT, tmp_path / "in.npz", tmp_path / "out.npz"]
    assembly = subprocess.check_output(command, env=environment, text=True)

    assert re.search(r"sqrtps\s.*%xmm", assembly)
    assert not re.search("%[yz]mm", assembly)
    assert not re.search(r"\bv?(sqrt|div)ss\b", assembly)
    with np.load(tmp_path / "out.npz") as found:
        for model, images in scenes.items():
            here = estimate(images, Method(model=model))
            np.testing.assert_allclose(found[model], here, atol=3e-4)
