PYTHON ?= python3
SIZE ?= quick
BIN := .venv/bin
SOURCES := pyproject.toml setup.py $(wildcard csrc/*/*)

.PHONY: run osrm test lint bench bench-tiny sanitize check-install check-oldest clean
.NOTPARALLEL:

run: .venv/.built
	$(BIN)/etafast experiment --alpha 1 --p 10 15 20 25 30 --exponent 1 2 3 4 --solver cholmod --out results

# What `etafast match`, `route` and `export` need.
osrm: .venv/.osrm

# The test processes share the cores, so idle threads must sleep rather than spin.
test: .venv/.extra-test .venv/.extra-dask .venv/.osrm
	sh scripts/install-browser.sh
	OMP_WAIT_POLICY=passive OPENBLAS_THREAD_TIMEOUT=4 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile

lint: .venv/.extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.extra-test .venv/.extra-dask .venv/.extra-bench .venv/.osrm
	mkdir -p results
	$(BIN)/python -m pytest bench --size $(SIZE) --benchmark-columns min,median,rounds --benchmark-json results/bench.json

bench-tiny: .venv/.extra-test .venv/.extra-dask .venv/.extra-bench .venv/.osrm
	$(BIN)/python -m pytest bench --size tiny --benchmark-disable

sanitize: .venv/.extra-test
	PYTHON=$(BIN)/python sh scripts/sanitize.sh

check-install: .venv/.extra-dev
	PYTHON=$(CURDIR)/$(BIN)/python sh scripts/check-install.sh

check-oldest: .venv/.created
	PYTHON=$(PYTHON) sh scripts/check-oldest.sh

clean:
	rm -rf .venv build dist *.egg-info etafast/_kernels/*.so

.venv/.created:
	PYTHON=$(PYTHON) sh scripts/system-packages.sh
	$(PYTHON) -m venv .venv
	touch $@

.venv/.built: $(SOURCES) | .venv/.created
	$(BIN)/python -m pip install --quiet --editable '.[cholmod]'
	touch $@

.venv/.osrm: pyproject.toml scripts/install-osrm.sh | .venv/.extra-test
	PYTHON=$(BIN)/python sh scripts/install-osrm.sh
	touch $@

# Installs what an extra needs without building the kernels again.
.venv/.extra-%: pyproject.toml | .venv/.built
	$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/python -m pip install --quiet --requirement $@.txt
	touch $@
