# Every target sets up what it needs in .venv. Only Python 3.11 or later and make are required.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --prefer-binary --constraint constraints.txt
# The live tests mostly wait for signal in real time, so more of them run at once than there are cores. The
# offline ones only compute, and give way to them. They must take no port from `free_port`.
JOBS ?= 11
OFFLINE := $(addprefix tests/,benchmarks processors firmware/test_sketches.py deploy/test_platforms.py \
	$(addprefix gateway/,camera history identity recordings sensors/protocols sensors/simulation sensors/timing) \
	$(addprefix pulsegate/,analysis evaluation reports $(patsubst %,commands/test_%.py,analyze analyze_rhythm compare evaluate)))
# With compiled files, each worker starts in half the time.
PYTEST := env -u PYTHONDONTWRITEBYTECODE $(BIN)/pytest --dist loadfile --no-loadscope-reorder
SOURCE := processors gateway api mobile_bridge pulsegate
TYPESCRIPT := tests/api/typescript

.PHONY: demo install test test-live test-offline lint bench events pins clean

demo: install
	@$(BIN)/pulsegate demo || [ $$? -eq 130 ]

# An environment that has the test tools already runs the checkout itself, and stays that way.
install: $(or $(wildcard $(VENV)/.dev),$(VENV)/.runtime)

test: lint
	@$(BIN)/python -m compileall -q $(SOURCE)
	@$(MAKE) --no-print-directory --keep-going --jobs 2 test-live test-offline || \
		{ echo "FAILED: see the two summaries above."; exit 1; }

test-live: $(VENV)/.dev
	$(PYTEST) --numprocesses $(JOBS) $(addprefix --ignore=,$(OFFLINE))

test-offline: $(VENV)/.dev
	nice -n 5 $(PYTEST) --numprocesses 2 $(OFFLINE)

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	@if command -v npm >/dev/null || [ -n "$$PULSEGATE_NO_SKIPS" ]; then \
		$(MAKE) --no-print-directory node_modules $(TYPESCRIPT)/node_modules && npm run --silent check; \
	else echo "SKIPPED the web app's lint and type check: needs npm (system package npm)"; fi

# The rival libraries are no dependencies, so they get an environment of their own. Needs PULSEGATE_DATA.
BENCHMARKS ?= ecg ppg
bench: build/bench/.ready
	@for name in $(BENCHMARKS); do OPENBLAS_NUM_THREADS=1 build/bench/bin/python -m benchmarks.$$name || exit 1; done

# Writes the client's event types and the table in docs/mqtt.md from the events' one definition.
events: $(VENV)/.dev
	$(BIN)/python -m tools.events

# Pins whatever a fresh install of the development set resolves to today. Two packages keep a range,
# which starts at their last release with wheels for Intel Macs and macOS 13.
pins:
	rm -rf build/pins && $(PYTHON) -m venv build/pins
	build/pins/bin/python -m pip install --quiet '.[dev]'
	build/pins/bin/python -m pip freeze --exclude pulsegate | sed -e 's/^onnxruntime==/onnxruntime>=1.23.2,<=/' \
		-e 's/^cryptography==/cryptography>=48.0.1,<=/' > constraints.txt

clean:
	rm -rf $(VENV) build dist node_modules $(TYPESCRIPT)/node_modules .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Pulsegate needs Python 3.11 or later. Name one: make $(MAKECMDGOALS) PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); exit 1; }

$(VENV)/.runtime: pyproject.toml constraints.txt $(shell find $(SOURCE) -type f ! -name '*.pyc') | $(BIN)/python
	@echo "Installing Pulsegate into $(VENV). The first time takes a minute or two."
	@$(PIP) .
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Pulsegate and its test tools into $(VENV)."
	@$(PIP) --editable '.[dev]'
	@touch $@

build/bench/.ready: pyproject.toml
	$(PYTHON) -m venv build/bench
	build/bench/bin/python -m pip install --quiet --editable '.[camera,postgres,research]' paho-mqtt psutil \
		neurokit2==0.3.0 sleepecg==0.6.0 heartpy==1.2.7 'setuptools<81'
	@touch $@

node_modules: package.json package-lock.json
	npm ci --silent --no-audit --no-fund
	@touch $@

$(TYPESCRIPT)/node_modules: $(TYPESCRIPT)/package.json $(TYPESCRIPT)/package-lock.json
	cd $(TYPESCRIPT) && npm ci --silent --no-audit --no-fund
	@touch $@
