"""Builds each csrc/TOPIC/NAME.pyx into etafast._kernels.NAME.

ETAFAST_SANITIZE=1 builds with AddressSanitizer, UBSan and Cython's bounds checks.
"""

import os
import platform
import sys
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

SANITIZE = os.environ.get("ETAFAST_SANITIZE") == "1"
# Cython also enters this module in sys.modules by its last name, which must not be one that a user has.
SHARED = "_etafast_cython"
OPENMP_PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"
# Only padding, so it runs anywhere. Without it, Skylake runs some tight loops a third slower, by chance.
PAD_BRANCHES = "-Wa,-mbranches-within-32B-boundaries"


class BuildKernels(build_ext):
    """Adds the flags that this compiler accepts. None of them names a processor."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def accepts(self, flag: str, program: str) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(program)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=[flag])
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=[flag])
            except (CompileError, LinkError):
                return False
        return True

    def build_extensions(self) -> None:
        shared = ["-fopenmp"] if self.accepts("-fopenmp", OPENMP_PROBE) else []
        if not shared:
            print("etafast: building without OpenMP; the kernels will use one thread", file=sys.stderr)
        if SANITIZE:
            shared += ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined"]
        tuning = (
            ["-O1", "-g", "-fno-wrapv"]
            if SANITIZE
            else ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]
        )
        if platform.machine() == "x86_64" and self.accepts(PAD_BRANCHES, "int main(void) { return 0; }"):
            tuning.append(PAD_BRANCHES)
        for extension in self.extensions:
            extension.extra_compile_args += shared + tuning
            extension.extra_link_args += shared
        super().build_extensions()


headers = sorted(map(str, Path("csrc").glob("*/*.h")))
kernels = [
    Extension(f"etafast._kernels.{source.stem}", [str(source)], include_dirs=["csrc"], depends=headers)
    for source in sorted(Path("csrc").glob("*/*.pyx"))
]
# Cython writes this module's source. It holds the memoryview code, which each kernel would else compile anew.
kernels.append(Extension(f"etafast._kernels.{SHARED}", [f"csrc/{SHARED}.c"]))
setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        kernels,
        build_dir="build/cython-checked" if SANITIZE else "build/cython",
        include_path=["csrc"],
        shared_utility_qualified_name=f"etafast._kernels.{SHARED}",
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
            "binding": False,
            "auto_pickle": False,
        },
    ),
)
