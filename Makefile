# docs/reproducing.md describes each target and variable.

PROFILE ?= full
OUT ?= $(if $(filter quick,$(PROFILE)),build/quick,figures)
CHAINS ?= data/quickcw
PUBLIC = $(or $(DATA),data/public)
PYTHON ?= python3
SEED ?= 1

# An active conda environment (other than base) stands in for .venv.
ifneq ($(and $(CONDA_PREFIX),$(filter-out base,$(CONDA_DEFAULT_ENV))),)
BIN = "$(CONDA_PREFIX)/bin"
READY = build/conda-$(notdir $(CONDA_DEFAULT_ENV))
else
BIN = .venv/bin
READY = .venv/ready
endif
PY = $(BIN)/python

ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
RUN = $(PY) -m tools.notebooks --profile $(PROFILE) --out "$(OUT)"
SIMULATE = $(RUN) --data "$(DATA)" --noise "$(NOISE)" --convention "$(CONVENTION)"
notebooks = $(patsubst %,notebooks/%.ipynb,$(1))

FIGURES = $(if $(filter quick,$(PROFILE)),notebooks/tutorial.ipynb) $(sort $(wildcard notebooks/0*.ipynb))
FIGURE_OPTIONS = --seed $(SEED) --chains "$(CHAINS)" --furgehullam "$(FURGEHULLAM)"
CALIBRATION = $(call notebooks,calibration sky chirps errors scatter varied marginalized correlated several eccentric)
VETTING = $(call notebooks,models polarizations false-alarms detection backgrounds)
REAL = $(call notebooks,mdc challenge epta ng15 modes band excess checklist arrays targets)

.PHONY: figures calibration vetting real notebooks check seeds paper kernels test test-slow test-all
.PHONY: lint bench lab data quickcw setup

figures: $(READY)
	$(SIMULATE) $(FIGURE_OPTIONS) $(FIGURES)

calibration: $(READY)
	$(SIMULATE) $(CALIBRATION)

vetting: $(READY)
	$(SIMULATE) $(VETTING)

real: $(READY)
	$(RUN) --public "$(PUBLIC)" $(REAL)

# Those four in one queue, so that no core waits. The last start first, and so they are the longest.
notebooks: $(READY)
	$(RUN) $(FIGURE_OPTIONS) --public "$(PUBLIC)" $(VETTING) $(CALIBRATION) $(FIGURES) $(REAL)

check: $(READY)
	@$(PY) -m fh.studies.scorecard notebooks/claims.toml "$(OUT)"

# Notebooks 02 and 03 sample nothing.
seeds: figures
	for seed in 2 3 4; do $(SIMULATE) --chains "$(CHAINS)" --seed $$seed --out build/seed-$$seed \
	    $(sort $(wildcard notebooks/0[14567]*.ipynb)) || exit; done
	$(PY) -m tools.margins "$(OUT)" build/seed-2 build/seed-3 build/seed-4

paper: $(READY)
	$(PY) -m tools.paper "$(OUT)" build/paper
	@command -v latexmk >/dev/null || command -v tectonic >/dev/null || \
	    tools/apt.sh "brew install tectonic" latexmk texlive-latex-recommended
	cd build/paper && if command -v latexmk >/dev/null; \
	    then latexmk -pdf -halt-on-error -interaction=nonstopmode -quiet fh.tex; else tectonic fh.tex; fi
	cp build/paper/fh.pdf paper/fh.pdf

kernels: $(READY)
	$(ONE_THREAD) $(PY) -m tools.kernels

PYTEST = $(if $(DATA),FH_TEST_DATA="$(DATA)") $(ONE_THREAD) $(PY) -m pytest -n 2 --dist worksteal
test: kernels
	$(PYTEST) -m "not slow"

test-slow: kernels
	$(PYTEST) -m slow

test-all: kernels
	$(PYTEST)

lint: $(READY)
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(PY) -m mypy

# With BLAS on several threads, enterprise and QuickCW run slower, which would flatter us.
bench: $(READY)
	$(ONE_THREAD) $(PY) -m benchmarks.speed --furgehullam "$(FURGEHULLAM)" --out "$(OUT)/benchmarks.json"
	$(PY) -m benchmarks.analyses --public "$(PUBLIC)" --out "$(OUT)/benchmarks-analyses.json" \
	    $(if $(BASELINE),--baseline "$(BASELINE)")
	$(ONE_THREAD) $(PY) -m benchmarks.noise --public "$(PUBLIC)" --out "$(OUT)/benchmarks-noise.json"
	$(ONE_THREAD) $(PY) -m benchmarks.band --out "$(OUT)/benchmarks-band.json"
	$(ONE_THREAD) $(PY) -m benchmarks.fit --public "$(PUBLIC)" --out "$(OUT)/benchmarks-fit.json"
	$(ONE_THREAD) $(PY) -m benchmarks.signals --out "$(OUT)/benchmarks-signals.json"
	$(ONE_THREAD) $(PY) -m benchmarks.arrays --public "$(PUBLIC)" --out "$(OUT)/benchmarks-arrays.json"
	$(PY) -m benchmarks.vectorized

lab: $(READY)
	$(PY) -m jupyterlab notebooks

data: $(READY)
	$(PY) -m tools.download data/sources.csv "$(PUBLIC)"

BLOCKS ?= 70000
STEPS ?= 100
QUICKCW = NUMBA_NUM_THREADS=1 $(ONE_THREAD) $(PY) -m fh.studies.$$module --data "$(DATA)" \
    --noise "$(NOISE)" --convention "$(CONVENTION)" --out build/quickcw
quickcw: $(READY)
	for case in $(or $(CASES),identity blind loud light moderate weak); do \
	    if [ $$case = identity ]; then module=identity; $(QUICKCW); \
	    else module=chains; $(QUICKCW) $$case --blocks $(BLOCKS) --steps $(STEPS) --seed $(SEED); \
	    fi || exit; done
	@echo "To draw these chains: make figures CHAINS=build/quickcw"

setup: $(READY)

# enterprise needs scikit-sparse, which compiles against SuiteSparse.
.venv/ready: requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fh needs Python 3.11 or later: make PYTHON=python3.11")'
	@ls /usr/include/suitesparse/cholmod.h /usr/local/include/suitesparse/cholmod.h \
	    /opt/homebrew/include/suitesparse/cholmod.h 2>/dev/null | grep -q . || \
	    tools/apt.sh "brew install suite-sparse (or conda env create -f environment.yml)" libsuitesparse-dev g++
	$(PYTHON) -m venv .venv
	$(PY) -m pip install --quiet $(PIP_OPTIONS) -r requirements.lock
	$(PY) -m pip install --quiet --no-deps --editable .
	$(PY) -m ipykernel install --sys-prefix
	touch $@

build/conda-%: environment.yml pyproject.toml
	$(PY) -m pip install --quiet --no-deps --editable .
	$(PY) -m ipykernel install --sys-prefix
	mkdir -p build && touch $@
