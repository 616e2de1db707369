# `make` lists the targets, from the comments that start with ##. docs/reproducing.md has the variables.

PROFILE ?= full
OUT ?= $(if $(filter quick,$(PROFILE)),build/quick,figures)
CHAINS ?= data/quickcw
PUBLIC = $(or $(DATA),data/public)
PYTHON ?= python3

# An active conda environment stands in for .venv if it is ours. Nothing is ever installed into it.
OURS := $(shell [ -x "$$CONDA_PREFIX/bin/python" ] && [ -n "$$CONDA_PREFIX" ] && \
    "$$CONDA_PREFIX/bin/python" -I tools/our_environment.py)
ifeq ($(OURS),yes)
BIN = "$$CONDA_PREFIX/bin"
READY =
else
BIN = .venv/bin
READY = .venv/ready
endif
PY = $(BIN)/python

ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
RUN = $(PY) -m tools.notebooks --profile $(PROFILE) --out "$(OUT)" $(if $(SEED),--seed $(SEED))
SIMULATE = $(RUN) --data "$(DATA)" --noise "$(NOISE)" --convention "$(CONVENTION)"
notebooks = $(patsubst %,notebooks/$(1)/%.ipynb,$(2))

FIGURES = notebooks/tutorial.ipynb $(sort $(wildcard notebooks/0*.ipynb))
FIGURE_OPTIONS = --chains "$(CHAINS)" --furgehullam "$(FURGEHULLAM)"
CALIBRATION = $(call notebooks,calibration,calibration sky chirps errors scatter varied marginalized correlated several eccentric)
VETTING = $(call notebooks,vetting,models polarizations false-alarms detection backgrounds)
REAL = $(call notebooks,real,mdc challenge epta ng15 modes band excess checklist arrays targets)

.PHONY: help figures calibration vetting real notebooks check seeds paper docs kernels
.PHONY: test test-slow test-all lint bench lab data quickcw setup

help:  ## This list
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-12s %s\n", $$1, $$2}' Makefile

figures: $(READY)  ## The tutorial and the paper's seven tests, into figures/
	$(SIMULATE) $(FIGURE_OPTIONS) $(FIGURES)

calibration: $(READY)  ## P-P plots, errors and recoveries
	$(SIMULATE) $(CALIBRATION)

vetting: $(READY)  ## Competing models, other polarizations and false alarms
	$(SIMULATE) $(VETTING)

real: $(READY)  ## NANOGrav, EPTA and the mock data challenge; needs make data
	$(RUN) --public "$(PUBLIC)" $(REAL)

# In one queue, no core waits. The last start first, and so they are the longest.
notebooks: $(READY)  ## Those four in one queue
	$(RUN) $(FIGURE_OPTIONS) --public "$(PUBLIC)" $(VETTING) $(CALIBRATION) $(FIGURES) $(REAL)

check: $(READY)  ## The scorecard. STRICT=1 also fails on numbers from other code.
	@$(PY) -m fh.studies.scorecard notebooks/claims.toml "$(OUT)" $(if $(filter-out 0,$(STRICT)),--strict)

# Notebooks 02 and 03 sample nothing.
seeds: figures  ## The paper's tests with three more seeds
	for seed in 2 3 4; do $(SIMULATE) --chains "$(CHAINS)" --seed $$seed --out build/seed-$$seed \
	    $(sort $(wildcard notebooks/0[14567]*.ipynb)) || exit; done
	$(PY) -m tools.margins "$(OUT)" build/seed-2 build/seed-3 build/seed-4

paper: $(READY)  ## The report, paper/fh.pdf
	$(PY) -m tools.paper "$(OUT)" build/paper
	@command -v latexmk >/dev/null || command -v tectonic >/dev/null || \
	    tools/apt.sh "brew install tectonic" latexmk texlive-latex-recommended
	cd build/paper && if command -v latexmk >/dev/null; \
	    then latexmk -pdf -halt-on-error -interaction=nonstopmode -quiet fh.tex; else tectonic fh.tex; fi
	cp build/paper/fh.pdf paper/fh.pdf

docs: $(READY)  ## The manual, the executed notebooks and the API, as a site in build/site
	$(PY) -m sphinx --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/docs/index.html"

kernels: $(READY)  ## Compile the numba kernels
	$(ONE_THREAD) $(PY) -m tools.kernels

PYTEST = $(if $(DATA),FH_TEST_DATA="$(DATA)") $(ONE_THREAD) $(PY) -m pytest -n 2 --dist worksteal
test: kernels  ## The quick tests
	$(PYTEST) -m "not slow"

test-slow: kernels  ## The other tests
	$(PYTEST) -m slow

test-all: kernels  ## All tests
	$(PYTEST)

lint: $(READY)  ## ruff, import-linter and mypy
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(PY) -m mypy

ANALYSES = $(PY) -m benchmarks.analyses --public "$(PUBLIC)" $(if $(BASELINE),--baseline "$(BASELINE)")
# With BLAS on several threads, enterprise and QuickCW run slower, which would flatter us.
bench: $(READY)  ## The benchmarks. BASELINE=folder compares with another checkout.
	$(ONE_THREAD) $(PY) -m benchmarks.speed --furgehullam "$(FURGEHULLAM)" --out "$(OUT)/benchmarks.json"
	$(ANALYSES) --out "$(OUT)/benchmarks-analyses.json" \
	    --cases fixed varied full-60 full-67 with-epta loud-slow
	$(ANALYSES) --out "$(OUT)/benchmarks-long.json" \
	    --cases 300-nhz eccentric targets pulsars-50 pulsars-100 pulsars-200
	$(ONE_THREAD) $(PY) -m benchmarks.noise --public "$(PUBLIC)" --out "$(OUT)/benchmarks-noise.json"
	$(ONE_THREAD) $(PY) -m benchmarks.band --out "$(OUT)/benchmarks-band.json"
	$(ONE_THREAD) $(PY) -m benchmarks.fit --public "$(PUBLIC)" --out "$(OUT)/benchmarks-fit.json"
	$(ONE_THREAD) $(PY) -m benchmarks.signals --out "$(OUT)/benchmarks-signals.json"
	$(ONE_THREAD) $(PY) -m benchmarks.arrays --public "$(PUBLIC)" --out "$(OUT)/benchmarks-arrays.json"
	$(PY) -m benchmarks.vectorized

lab: kernels  ## JupyterLab, open on the tutorial
	$(PY) -m jupyterlab --allow-root --notebook-dir . notebooks/tutorial.ipynb $(LAB_OPTIONS)

data: $(READY)  ## Download the public data
	$(PY) -m tools.download data/sources.csv "$(PUBLIC)"

BLOCKS ?= 70000
STEPS ?= 100
QUICKCW = NUMBA_NUM_THREADS=1 $(ONE_THREAD) $(PY) -m fh.studies.$$module --data "$(DATA)" \
    --noise "$(NOISE)" --convention "$(CONVENTION)" --out build/quickcw
quickcw: $(READY)  ## New chains, where QuickCW is installed; takes hours
	for case in $(or $(CASES),identity blind loud light moderate weak); do \
	    if [ $$case = identity ]; then module=identity; $(QUICKCW); \
	    else module=chains; $(QUICKCW) $$case --blocks $(BLOCKS) --steps $(STEPS) --seed $(or $(SEED),1); \
	    fi || exit; done
	@echo "To draw these chains: make figures CHAINS=build/quickcw"

setup: $(READY)  ## Make .venv. Every other target does so when it must.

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
