"""The build asks nothing special of the compiler or the processor. `make check-install` tries it in full."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def test_a_compiler_without_openmp_builds_for_any_processor(tmp_path):
    shutil.copy(ROOT / "setup.py", tmp_path)
    (tmp_path / "csrc/common").mkdir(parents=True)
    for name in ("runtime.pyx", "platform.h"):
        shutil.copy(ROOT / "csrc/common" / name, tmp_path / "csrc/common")
    compiler = tmp_path / "logging-cc"
    compiler.write_text(
        f'#!/bin/sh\necho "$@" >> flags\nexec sh "{ROOT}/scripts/cc-without-openmp.sh" "$@" -O0\n'
    )
    compiler.chmod(0o755)
    env = {name: value for name, value in os.environ.items() if not name.startswith("ETAFAST_")}
    build = subprocess.run(
        [sys.executable, "setup.py", "build_ext", "--build-lib", "lib"],
        cwd=tmp_path,
        env=env | {"CC": str(compiler)},
        capture_output=True,
        text=True,
    )
    assert build.returncode == 0, build.stderr
    assert "building without OpenMP" in build.stderr
    assert not any(flag in (tmp_path / "flags").read_text() for flag in ("=native", "-mavx", "-mfma"))
    script = "import runtime; print(runtime.has_openmp(), runtime.max_threads())"
    shown = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path / "lib/etafast/_kernels")
    assert shown.split() == [b"False", b"1"]
