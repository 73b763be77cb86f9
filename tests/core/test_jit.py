import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from numba.core import compiler

import changedet
from changedet.core.jit import cache, folder
from changedet.core.jit.decorators import kernel, routine
from changedet.core.jit.lanes import WIDTH, get, put, sqrt

CALLER = """
from changedet.core import callee
from changedet.core.jit.decorators import kernel

@kernel
def ask():
    return callee.answer()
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
        (package / "core" / "callee.py").write_text(CALLEE.format(value))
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


@routine
def _roots(values):
    put(values, 0, sqrt(get(values, 0)))


def _take_roots(values):
    _roots(values)


def _roots_are_right():
    values = np.arange(WIDTH, dtype=np.float32) ** 2
    kernel(_take_roots)(values)
    return values.tolist() == list(range(WIDTH))


def test_a_kernel_runs_when_numba_cannot_store_it(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    monkeypatch.delattr(compiler.CompileResult, "_reduce")
    assert _roots_are_right()
    assert not list(tmp_path.iterdir())


def test_each_signature_is_kept_and_none_is_compiled_twice(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    for dtype in (np.float32, np.float64):
        kernel(_take_roots)(np.ones(WIDTH, dtype))
    later = kernel(_take_roots)
    later.dispatcher.compile = None
    for dtype in (np.float32, np.float64):
        values = np.full(WIDTH, 9, dtype)
        later(values)
        assert (values == 3).all()


def test_a_truncated_kernel_is_compiled_again(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    assert _roots_are_right()
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:100])
    assert _roots_are_right()
    assert stored.stat().st_size > 100


def test_another_users_folder_is_passed_over(monkeypatch, tmp_path):
    monkeypatch.setenv("CHANGEDET_CACHE_DIR", str(tmp_path))
    assert folder.cache_folder.__wrapped__() == tmp_path
    owner = folder._owner_of_new_file
    monkeypatch.setattr(folder, "_owner_of_new_file", lambda at=None: owner(at) + (at == tmp_path))
    assert folder.cache_folder.__wrapped__() != tmp_path
