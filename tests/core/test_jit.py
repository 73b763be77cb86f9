import os
import shutil
import subprocess
import sys
from pathlib import Path

import changedet

CALLER = """
from changedet.callee import answer
from changedet.core.jit.decorators import kernel

@kernel
def ask():
    return answer()
"""
CALLEE = """
from changedet.core.jit.decorators import inlined

@inlined
def answer():
    return {}
"""


def test_a_kernel_is_reused_until_a_callee_in_another_file_changes(tmp_path):
    package = tmp_path / "changedet"
    package.mkdir()
    for module in Path(changedet.__file__).parent.glob("*.py"):
        shutil.copy(module, package)
    (package / "caller.py").write_text(CALLER)

    def ask(value):
        (package / "callee.py").write_text(CALLEE.format(value))
        code = (
            "import logging, changedet.caller as c; logging.basicConfig(level=20); print(c.ask())"
        )
        done = subprocess.run(
            [sys.executable, "-B", "-c", code],
            cwd=tmp_path,
            env=os.environ | {"CHANGEDET_CACHE_DIR": str(tmp_path / "cache")},
            capture_output=True,
            text=True,
            check=True,
        )
        return int(done.stdout), "compiling" in done.stderr

    assert [ask(1), ask(1), ask(2)] == [(1, True), (1, False), (2, True)]
