PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)

MPI_PACKAGES := openmpi-bin libopenmpi-dev libscalapack-openmpi-dev libopenblas-dev
PETSC_PACKAGES := libpetsc-real-dev libslepc-real-dev
TEST_PACKAGES := chromium iproute2 munge slurm-client slurmctld slurmd

# Lets Open MPI start as root, and on more ranks than there are cores.
MPIRUN := OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
	OMPI_MCA_mpi_yield_when_idle=1 mpirun --oversubscribe --timeout 600

# Installs those of the Debian packages $(1) that are missing.
define apt_install
	@for package in $(1); do \
		dpkg-query -W -f '$${Status}' $$package 2>/dev/null | grep -q 'ok installed' || { \
			$(SUDO) apt-get update -qq && \
			$(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends \
				 $(1); exit; }; \
	done
endef

# Installs an extra's requirements, without building the package again.
define pip_extra
	$(BIN)/python -c "import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
		print(*project['optional-dependencies']['$(1)'], sep='\n')" > .venv/$(1).txt
	$(PIP) -r .venv/$(1).txt
endef

.PHONY: demo install mpi petsc test test-packages lint benchmark clean

demo: install
	$(BIN)/python examples/demo.py

install: .venv/installed

mpi: install
	$(call apt_install,$(MPI_PACKAGES))
	$(PIP) 'mpi4py>=4.1'

petsc: .venv/petsc

test-packages:
	$(call apt_install,$(MPI_PACKAGES) $(PETSC_PACKAGES) $(TEST_PACKAGES))

test:
	$(MAKE) --jobs=2 --no-print-directory test-packages .venv/developing
	$(MAKE) --jobs=2 --no-print-directory petsc lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadgroup -m 'not mpi'
	for ranks in 2 3 4; do \
		$(MPIRUN) -n $$ranks $(BIN)/python -m tests.on_ranks || exit; \
	done

lint: .venv/developing
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

benchmark: mpi petsc
	$(call pip_extra,benchmark)
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv build *.egg-info exageo_py/*/*.so

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml setup.py $(wildcard csrc/*) | $(BIN)/pip
	$(PIP) -e .
	$(BIN)/python -m compileall -q exageo_py
	@# The wheel needs no MPI until it is used, and lets mpirun work wherever there is one.
	-$(PIP) --only-binary mpi4py 'mpi4py>=4.1'
	touch $@

.venv/developing: .venv/installed
	$(call pip_extra,test)
	touch $@

# With PETSC_DIR and SLEPC_DIR set, it builds on those, and installs no system package.
.venv/petsc: tools/install_petsc.sh | .venv/installed
ifndef PETSC_DIR
	$(call apt_install,$(MPI_PACKAGES) $(PETSC_PACKAGES))
endif
	$(PIP) 'mpi4py>=4.1'
	tools/install_petsc.sh $(BIN)/python
	touch $@
