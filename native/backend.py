"""The build: scikit-build-core, with Zig's compiler from PyPI on a machine that has no other."""

import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

from scikit_build_core import build

_ZIG = "ziglang>=0.14,<0.16"
# Without a processor named, Zig builds for the one that it runs on.
_TOOLS = {"c++": "c++ -mcpu=baseline", "ar": "ar", "ranlib": "ranlib"}


def _has_compiler() -> bool:
    command = [*shlex.split(os.environ.get("CXX") or "c++"), "-std=c++17", "-E", "-xc++", "-"]
    try:
        subprocess.run(command, input=b"#include <variant>", capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return False
    return True


def _asking_for_zig(hook: Callable[..., list[str]]) -> Callable[..., list[str]]:
    @wraps(hook)
    def requirements(*arguments: Any, **options: Any) -> list[str]:
        return hook(*arguments, **options) + ([] if _has_compiler() else [_ZIG])

    return requirements


def _using_zig(hook: Callable[..., str]) -> Callable[..., str]:
    @wraps(hook)
    def built(*arguments: Any, **options: Any) -> str:
        if _has_compiler():
            return hook(*arguments, **options)
        with tempfile.TemporaryDirectory() as folder:
            for name, words in _TOOLS.items():  # CMake takes each as one program
                script, python = Path(folder, name), shlex.quote(sys.executable)
                script.write_text(f'#!/bin/sh\nexec {python} -m ziglang {words} "$@"\n')
                script.chmod(0o755)
            os.environ["CXX"] = str(Path(folder, "c++"))  # it finds the others beside this one
            return hook(*arguments, **options)

    return built


get_requires_for_build_sdist = build.get_requires_for_build_sdist
get_requires_for_build_wheel = _asking_for_zig(build.get_requires_for_build_wheel)
get_requires_for_build_editable = _asking_for_zig(build.get_requires_for_build_editable)
prepare_metadata_for_build_wheel = build.prepare_metadata_for_build_wheel
prepare_metadata_for_build_editable = build.prepare_metadata_for_build_editable
build_sdist = build.build_sdist
build_wheel = _using_zig(build.build_wheel)
build_editable = _using_zig(build.build_editable)
