PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

# Without its bytecode, each of the hundreds of processes that the tests start compiles the source again.
unexport PYTHONDONTWRITEBYTECODE
# As the command does for itself: BLAS threads that spin between tiny matrices only take the other core.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test both-paths honesty stress stress-examples breakages lint bench docs published install wheelhouse clean

demo: $(VENV)/.installed
	$(BIN)/loopwright demo $(ARGS)

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest --numprocesses 4 --dist worksteal $(ARGS)

# Every scenario of every example, on the fast path and on the whole runtime.
both-paths: $(VENV)/.installed-test
	$(BIN)/python -m pytest -m 'slow or not slow' --numprocesses 2 tests/simulation/test_both_paths.py $(ARGS)

# Saved failures, played with real processes and in virtual time. The cases mostly wait.
honesty: $(VENV)/.installed-test
	$(BIN)/python -m pytest -m 'slow or not slow' --numprocesses 4 --dist worksteal tests/honesty $(ARGS)

# Seeded upsets over generated plants. ARGS=--help lists the options.
stress: $(VENV)/.installed-test
	PYTHONPATH=tests $(BIN)/python -m stress.run $(ARGS)

# The same over each shipped example. ARGS go to `loopwright stress`.
stress-examples: $(VENV)/.installed
	@status=0; for one in config/*.yaml; do \
	  echo "== $$one"; $(BIN)/loopwright stress $$one $(ARGS) || status=1; \
	done; exit $$status

# The search must catch each deliberate breakage of the engine.
breakages: $(VENV)/.installed-test
	$(BIN)/python -m pytest -m slow --numprocesses 2 -rP tests/stress/test_breakages.py $(ARGS)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy config
	$(BIN)/lint-imports

# One at a time, on a machine with nothing else to do. All of them take over an hour.
BENCH ?= scan virtual_time whole_runtime start latency devices lateness endurance \
         soak upsets crash pages crusher grinding reading batch stiction
bench: $(VENV)/.installed-test
	@status=0; for one in $(BENCH); do \
	  echo "== $$one"; $(BIN)/python benchmarks/$$one.py $(ARGS) || status=1; \
	done; exit $$status

docs: $(VENV)/.installed
	$(BIN)/python docs/generate_reference.py
	$(BIN)/python docs/generate_tables.py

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
