import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core import codegen, compiler, cpu

import changedet
from changedet.core.jit import cache, folder
from changedet.core.jit.decorators import kernel, routine
from changedet.core.jit.lanes import WIDTH, get, put, sqrt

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
    shutil.copytree(Path(changedet.__file__).parent / "core", package / "core")
    (package / "__init__.py").touch()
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


def _roots(values):
    put(values, 0, sqrt(get(values, 0)))


def _take_roots(values):
    roots(values)  # noqa: F821


def _changed(*_):
    raise TypeError("takes other arguments now")


BREAKAGES = {
    "_reduce": lambda patch: patch.delattr(compiler.CompileResult, "_reduce"),
    "magic_tuple": lambda patch: patch.delattr(codegen.CPUCodegen, "magic_tuple"),
    "import": lambda patch: patch.setitem(sys.modules, "changedet.core.jit.internals", None),
    "pipeline": lambda patch: patch.setattr(
        "changedet.core.jit.internals._LinkedOnly._optimize_final_module", _changed
    ),
    "_nrt": lambda patch: patch.delattr(cpu.CPUTargetOptions.__mro__[1], "_nrt"),
    "cache": lambda patch: patch.setattr(cache.KernelCache, "load_overload", _changed),
}


@pytest.mark.parametrize("name", BREAKAGES)
def test_a_kernel_runs_without_one_of_numbas_internals(name, monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    BREAKAGES[name](monkeypatch)
    monkeypatch.setitem(globals(), "roots", routine(_roots))
    values = np.arange(WIDTH, dtype=np.float32) ** 2
    kernel(_take_roots)(values)
    assert values.tolist() == list(range(WIDTH))
    assert not list(tmp_path.iterdir())


def test_another_users_folder_is_passed_over(monkeypatch, tmp_path):
    monkeypatch.setenv("CHANGEDET_CACHE_DIR", str(tmp_path))
    assert folder.cache_folder.__wrapped__() == tmp_path
    owner = folder._owner_of_new_file
    monkeypatch.setattr(folder, "_owner_of_new_file", lambda at=None: owner(at) + (at == tmp_path))
    assert folder.cache_folder.__wrapped__() != tmp_path
