PYTHON ?= python3
EXTRAS ?= mpich
# With LIBRARY, a clone of vitaut-archive/splib, the benchmark is the public linear set.
STUDY ?= $(if $(LIBRARY),public_linear,plant_speed)
MODELS ?= 1500
VENV ?= .venv
# PyPSA needs pandas 3 and pandapower needs pandas 2, so PyPSA has an environment of its own.
PYPSA_VENV ?= .venv-pypsa
WITH_PYPSA = $(MAKE) --no-print-directory VENV=$(PYPSA_VENV) EXTRAS=pypsa
# PyPSA, Parquet, and what takes or gives pandas objects.
PANDAS_TESTS := $(patsubst %,tests/cases/test_%.py,pypsa scenario_tables matrices labels indexed_inputs row_numbers) \
	$(patsubst %,tests/bench/test_%.py,evaluate recourse labelled_decisions released_study report_files)
BIN := $(VENV)/bin
# Otherwise every process would compile the source again wherever PYTHONDONTWRITEBYTECODE is set.
COMPILE := $(BIN)/python -m compileall -q bench cases methods stochbench.py
# Numba compiles these at their first import, all at once here, so that no run or test waits for it.
KERNELS := subproblems.kernels.batch cutting_planes.kernel benders.kernels.batch sddp.kernel pce.splitting.kernels
COMPILE_KERNELS := printf 'import methods.%s\0' $(KERNELS) | xargs -0 -n 1 -P 0 $(BIN)/python -c
CAN_COMPILE := $(BIN)/python -c 'import os, shutil, sys, sysconfig as s; \
	compiler = (os.environ.get("CC") or s.get_config_var("CC") or "cc").split()[0]; \
	sys.exit(not (shutil.which(compiler) and os.path.exists(s.get_path("include") + "/Python.h")))'
NO_COMPILER := There is no C compiler with the Python headers, so numpoly, which chaospy needs, is installed from an \
	older wheel. stochbench and chaospy laws work with it; the polynomials and moments of chaospy itself may not.

.PHONY: install run test test-quick test-pypsa test-pandas test-differential lint benchmark benchmark-pypsa

install: $(VENV)/installed-$(EXTRAS)
	$(COMPILE_KERNELS)

run: install
	$(BIN)/stochbench sweep study=quick

test: $(VENV)/installed-$(EXTRAS),gurobi,pandapower,test
	$(COMPILE)
	$(COMPILE_KERNELS)
	@# A third worker fills the time in which tests wait for SLURM.
	$(BIN)/pytest -n 3 --dist worksteal

test-quick: $(VENV)/installed-$(EXTRAS),gurobi,pandapower,test
	$(COMPILE)
	$(COMPILE_KERNELS)
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-pypsa:
	$(WITH_PYPSA) test-pandas

test-pandas: $(VENV)/installed-$(EXTRAS),test
	$(COMPILE)
	$(COMPILE_KERNELS)
	$(BIN)/pytest -n 2 --dist worksteal $(PANDAS_TESTS)

test-differential: $(VENV)/installed-$(EXTRAS),gurobi,pandapower,test
	$(COMPILE_KERNELS)
	STOCHBENCH_DIFFERENTIAL_MODELS=$(MODELS) $(BIN)/pytest -n 2 tests/methods/test_differential.py

lint: $(VENV)/installed-$(EXTRAS),lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/installed-$(EXTRAS),peers
	$(COMPILE_KERNELS)
	$(BIN)/stochbench sweep study=$(STUDY) $(if $(LIBRARY),library="$(LIBRARY)") $(ARGS)

benchmark-pypsa:
	$(WITH_PYPSA) install
	$(PYPSA_VENV)/bin/python tests/cases/pypsa_benchmark.py "$(NETWORK)" $(ARGS)

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "stochbench needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# The stamp's name lists the extras that it stands for.
$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	@$(CAN_COMPILE) || echo "$(NO_COMPILER)"
	$(BIN)/python -m pip install --quiet $$($(CAN_COMPILE) || echo --only-binary numpoly) --editable ".[$*]"
	touch $@
