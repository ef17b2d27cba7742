PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
# Chains and tests already use every core.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
export DENO_NO_UPDATE_CHECK := 1
# Many tests start Python afresh, and would each compile the package's source.
unexport PYTHONDONTWRITEBYTECODE
SCRIPT := levy_nbdev/report/page.js

.PHONY: demo install lab test test-installs lint check-export compile export reference docs bench

demo: .venv/.package
	$(BIN)/levy demo

install: .venv/.tools

lab: install .venv/.lab
	$(BIN)/jupyter lab --ip=127.0.0.1 --LabApp.default_url=/lab/tree/nbs/index.ipynb $(LAB_OPTIONS)

test: lint check-export compile
	env -u LEVY_DATA $(BIN)/nbdev_test --n_workers 2
	$(BIN)/pytest -q -n 2

test-installs: install
	$(BIN)/python tests/installs.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/deno lint --rules-include=no-undef,eqeqeq $(SCRIPT)
	$(BIN)/deno fmt --check --line-width=120 $(SCRIPT)
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# Exports into a copy, so that an edit made to an exported file is reported and not overwritten.
# The copy starts with no exported module, so that one whose notebook is gone is reported too.
check-export: install
	@set -e; copy=$$(mktemp -d); trap 'rm -rf "$$copy"' EXIT; \
	cp -r nbs levy_nbdev settings.ini "$$copy"; find "$$copy/levy_nbdev" -name '*.py' ! -name __init__.py -delete; \
	(cd "$$copy" && nbdev_export); \
	diff -ru -x __pycache__ -x _modidx.py levy_nbdev "$$copy/levy_nbdev" || { echo "Run 'make export'."; exit 1; }

# Fills the cache of machine code once, so that parallel tests do not each compile the same kernels.
compile: install
	$(BIN)/python tests/compile_kernels.py

export: install
	$(BIN)/nbdev_export

reference: install
	$(BIN)/python docs/site/reference.py

# PAGES names the only notebooks and pages of the manual to build.
docs: install
	$(BIN)/python docs/site/build_site.py $(PAGES)

bench: install
	$(BIN)/python benchmarks/sampler.py

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/.package: settings.ini setup.py | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.tools: settings.ini setup.py | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet --editable '.[all,dev]'
	touch $@ .venv/.package

.venv/.lab: | .venv/.tools
	$(BIN)/pip install --quiet jupyterlab
	touch $@
