"""What a build is given. installing.py, beside this file, does the builds themselves."""

import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import exageo_py as xg

ROOT = Path(__file__).parents[2]
BUILT = shutil.ignore_patterns("__pycache__", "*.so")


def test_the_source_distribution_has_all_that_a_build_needs(tmp_path):
    source = tmp_path / "source"  # with no earlier build's list of files, which would fill gaps
    for folder in ("exageo_py", "csrc"):
        shutil.copytree(ROOT / folder, source / folder, ignore=BUILT)
    for name in ("setup.py", "pyproject.toml", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    needed = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    assert {"exageo_py/py.typed", "csrc/tiles.h", "csrc/tiles_binding.pyx"} < needed

    build = "from setuptools import build_meta; build_meta.build_sdist('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        held = {name.partition("/")[2] for name in archive.getnames()}
    # MANIFEST.in does not name the package, so its data files are here only if wheels get them.
    assert needed - held == set()


def test_the_citation_is_of_this_version():
    version = re.search(r"^version: (.*)$", (ROOT / "CITATION.cff").read_text(), re.MULTILINE)
    assert version[1] == xg.__version__
