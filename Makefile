PYTHON ?= python3
EXTRAS ?= mpich
# With LIBRARY, a clone of vitaut-archive/splib, the benchmark is the public linear set.
STUDY ?= $(if $(LIBRARY),public_linear,plant_speed)
MODELS ?= 1500
BIN := .venv/bin
# Otherwise every process would compile the source again wherever PYTHONDONTWRITEBYTECODE is set.
COMPILE := $(BIN)/python -m compileall -q bench cases methods stochbench.py
CAN_COMPILE := $(BIN)/python -c 'import os, shutil, sys, sysconfig as s; \
	compiler = (os.environ.get("CC") or s.get_config_var("CC") or "cc").split()[0]; \
	sys.exit(not (shutil.which(compiler) and os.path.exists(s.get_path("include") + "/Python.h")))'
NO_COMPILER := There is no C compiler with the Python headers, so numpoly, which chaospy needs, is installed from an \
	older wheel. stochbench and chaospy laws work with it; the polynomials and moments of chaospy itself may not.

.PHONY: install run test test-quick test-differential lint benchmark

install: .venv/installed-$(EXTRAS)

run: install
	$(BIN)/stochbench sweep study=quick

test: .venv/installed-$(EXTRAS),gurobi,pandapower,test
	$(COMPILE)
	@# A third worker fills the time in which tests wait for SLURM.
	$(BIN)/pytest -n 3 --dist worksteal

test-quick: .venv/installed-$(EXTRAS),gurobi,pandapower,test
	$(COMPILE)
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-differential: .venv/installed-$(EXTRAS),gurobi,pandapower,test
	STOCHBENCH_DIFFERENTIAL_MODELS=$(MODELS) $(BIN)/pytest -n 2 tests/methods/test_differential.py

lint: .venv/installed-$(EXTRAS),lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/installed-$(EXTRAS),peers
	$(BIN)/stochbench sweep study=$(STUDY) $(if $(LIBRARY),library="$(LIBRARY)") $(ARGS)

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "stochbench needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# The stamp's name lists the extras that it stands for.
.venv/installed-%: pyproject.toml | $(BIN)/python
	@$(CAN_COMPILE) || echo "$(NO_COMPILER)"
	$(BIN)/python -m pip install --quiet $$($(CAN_COMPILE) || echo --only-binary numpoly) --editable ".[$*]"
	touch $@
