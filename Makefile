PYTHON ?= python3
DATA ?= ../shared/data
# `make accuracy PEERS=` leaves out SaQC and ioos_qc, and `ONLY=series` runs one part.
PEERS ?= .venv/peers/bin/python
BIN := .venv/bin

.PHONY: install demo test test-bounds test-systemd lint bench soak accuracy

install: .venv/installed

demo: install
	$(BIN)/starclean demo

test: install
	$(BIN)/pytest -q -n 4 --dist worksteal -m "not long_search"

# The kernels are compiled once more for this, into a cache of their own. It tries more seeds.
test-bounds: install
	NUMBA_BOUNDSCHECK=1 STARCLEAN_SEEDS=160 $(BIN)/pytest -q -n 2 --dist worksteal -m property

# Boots the shipped unit in a container, which needs root. docs/operations.md describes it.
test-systemd:
	$(PYTHON) -u tests/systemd/boot.py

lint: install
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[lint]'
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright
	$(BIN)/lint-imports

bench: install .venv/peers/installed
	$(BIN)/python -m benchmarks.speed.site_bench .venv/peers/bin/python
	$(BIN)/python -m benchmarks.speed.pack_bench .venv/peers/bin/python
	$(BIN)/python -m benchmarks.speed.clean_bench .venv/peers/bin/python
	$(BIN)/python -m benchmarks.speed.ablation
	$(BIN)/python -m benchmarks.speed.scheduling
	$(BIN)/python -m benchmarks.speed.operators
	$(BIN)/python -m benchmarks.speed.neighbours
	$(BIN)/python -m benchmarks.speed.indexes .venv/peers/bin/python
	$(BIN)/python -m benchmarks.speed.cluster
	$(BIN)/python -m benchmarks.speed.readers .venv/peers/bin/python

accuracy: install $(if $(PEERS),.venv/peers/installed)
	$(BIN)/python -m benchmarks.accuracy.run $(DATA) $(if $(PEERS),--peers $(PEERS)) $(if $(ONLY),--only $(ONLY))

soak: install
	$(BIN)/python -m benchmarks.speed.soak

.venv/peers/installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv/peers
	.venv/peers/bin/pip install --quiet --disable-pip-version-check --requirement $<
	touch $@

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("starclean needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[test,sparkplug,ml,cluster,notify]'
	touch $@
