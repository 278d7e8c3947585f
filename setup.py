"""Builds the compiled parts. Everything else is declared in pyproject.toml."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCE = Path("csrc")

tiles = Extension(
    "exageo_py.kernels._tiles",
    sources=[
        str(path)
        for path in [SOURCE / "tiles_binding.pyx", SOURCE / "dispatch.c", *SOURCE.glob("loops_*.c")]
    ],
    depends=[str(path) for path in sorted(SOURCE.glob("*.h"))],
    include_dirs=[str(SOURCE)],
    # No -march=native: each instruction set has its own file, and one is picked at run time.
    extra_compile_args=["-O3", "-g0", "-fno-math-errno", "-ffp-contract=fast"],
)

# A plain shared library, which is opened and never imported.
pblas_tuning = Extension("exageo_py.linalg._pblas_tuning", [str(SOURCE / "pblas_tuning.c")])

setup(ext_modules=[*cythonize([tiles], build_dir="build"), pblas_tuning])
