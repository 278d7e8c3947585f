"""Builds the compiled parts. Everything else is declared in pyproject.toml."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCE = Path("csrc")


def extension(name: str, *patterns: str) -> Extension:
    return Extension(
        f"exageo_py.{name}",
        sources=[str(path) for pattern in patterns for path in sorted(SOURCE.glob(pattern))],
        depends=[str(path) for path in sorted(SOURCE.glob("*.h"))],
        include_dirs=[str(SOURCE)],
        # No -march=native: each instruction set has its own file, and one is picked at run time.
        extra_compile_args=["-O3", "-g0", "-fno-math-errno", "-ffp-contract=fast"],
    )


bindings = [
    extension("kernels._tiles", "tiles_binding.pyx", "dispatch.c", "loops_*.c"),
    extension("kernels._tree", "tree_binding.pyx", "tree.c"),
]
# A plain shared library, which is opened and never imported.
pblas_tuning = extension("linalg._pblas_tuning", "pblas_tuning.c")

setup(ext_modules=[*cythonize(bindings, build_dir="build"), pblas_tuning])
