#!/usr/bin/env bash
# Builds petsc4py and slepc4py for the PETSc and SLEPc that are installed, into a Python's
# environment.  Usage: install_petsc.sh PYTHON.  Set PETSC_DIR and SLEPC_DIR for a cluster's own.
set -euo pipefail
python=${1:-python3}
export PETSC_DIR=${PETSC_DIR:-/usr/lib/petsc} SLEPC_DIR=${SLEPC_DIR:-/usr/lib/slepc}

# The bindings must be of the library's own minor version.
version_of() {
    awk '$2 ~ /_VERSION_(MAJOR|MINOR)$/ && $1 == "#define" { printf "%s.", $3 }' "$1"
}
petsc=$(version_of "$PETSC_DIR/include/petscversion.h")
slepc=$(version_of "$SLEPC_DIR/include/slepcversion.h")

# An environment of their own, so that the old Cython which they may need holds nothing else back.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"$python" -m venv "$work/env"
pip=("$work/env/bin/python" -m pip --quiet --disable-pip-version-check)
case $petsc in
    3.1[89].) tools=('cython<3' 'setuptools<70') ;;
    3.2[0-3].) tools=('cython>=3,<3.1' 'setuptools<70') ;;
    *) tools=(cython setuptools) ;;
esac
numpy=$("$python" -c 'import numpy; print(numpy.__version__)')
"${pip[@]}" install --no-compile "${tools[@]}" wheel "numpy==$numpy"

# They only pass calls on, so optimising them would cost minutes and gain nothing.
export CFLAGS="-O0 -g0"
for package in "petsc4py==$petsc*" "slepc4py==$slepc*"; do
    "${pip[@]}" wheel --no-build-isolation --no-deps --wheel-dir "$work/wheels" "$package"
    "${pip[@]}" install --no-compile --no-deps "$work"/wheels/*.whl
done
"$python" -m pip install --quiet --no-deps "$work"/wheels/*.whl
