PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint bench docs published install wheelhouse clean

demo: $(VENV)/.installed
	$(BIN)/loopwright demo $(ARGS)

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest --numprocesses 3 $(ARGS)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy config
	$(BIN)/lint-imports

bench: $(VENV)/.installed-test
	$(BIN)/python benchmarks/scan.py
	$(BIN)/python benchmarks/lateness.py
	$(BIN)/python benchmarks/soak.py
	$(BIN)/python benchmarks/upsets.py
	$(BIN)/python benchmarks/crash.py
	$(BIN)/python benchmarks/pages.py
	$(BIN)/python benchmarks/crusher.py
	$(BIN)/python benchmarks/grinding.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/batch.py
	$(BIN)/python benchmarks/stiction.py

docs: $(VENV)/.installed
	$(BIN)/python docs/generate_reference.py

published: $(VENV)/.installed-test
	$(BIN)/python docs/generate_published.py

install: $(VENV)/.installed

# A folder that installs with no network, on a PC with this Python's minor version and this kind of processor.
wheelhouse: $(VENV)/.created
	rm -rf dist/wheelhouse
	$(BIN)/python -m pip wheel --quiet --disable-pip-version-check --constraint .ci/constraints.txt \
	  --wheel-dir dist/wheelhouse/wheels . pip
	cp -R deploy/. docs/deploying.md dist/wheelhouse
	@echo "Copy dist/wheelhouse to the plant PC, and run its install.sh as root"

clean:
	rm -rf $(VENV) dist

# Debian and Ubuntu ship Python without ensurepip; the system's pip can stand in for it.
$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	  { echo "Loopwright needs Python 3.11 or later; name one with: make PYTHON=python3.11"; exit 1; }
	@echo "Creating $(VENV)"
	@$(PYTHON) -m venv $(VENV) >/dev/null 2>&1 || \
	  { $(PYTHON) -m venv --without-pip $(VENV) && $(PYTHON) -m pip --python $(BIN)/python install --quiet pip; } || \
	  { echo "Cannot create $(VENV): this Python needs its venv module or pip (Debian: python3-venv)"; exit 1; }
	@touch $@

$(VENV)/.installed: pyproject.toml $(VENV)/.created
	@echo "Installing Loopwright and its dependencies"
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml $(VENV)/.created
	@echo "Installing Loopwright and its $* tools"
	@$(INSTALL) --editable '.[$*]'
	@touch $@ $(VENV)/.installed
