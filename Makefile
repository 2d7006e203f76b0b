# `make demo` and `make test` do all their own set-up, in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The version that the tests run on. Where it has no wheel, pip takes any that pmto allows.
# For a smaller download on Linux: make TORCH="torch==2.13.0 --index-url https://download.pytorch.org/whl/cpu"
TORCH ?= torch==2.13.0

.PHONY: demo test test-versions test-windows lint docs quick install

demo: install
	rm -f demo-crane.pmto
	$(BIN)/pmto run crane-2 --budget 300 --seed 0 --out demo-crane.pmto
	$(BIN)/pmto query demo-crane.pmto load_mass=9000 rope_length=6 resistance=0.01

test: $(VENV)/.dev
	$(BIN)/pytest -n 2

# ARGS goes to pytest, as in: make test-windows ARGS=tests/pmto/workers
test-versions:
	VENV=$(VENV) PYTHON=$(PYTHON) .ci/elsewhere lowest $(ARGS)
	VENV=$(VENV) PYTHON=$(PYTHON) .ci/elsewhere newest $(ARGS)

test-windows:
	VENV=$(VENV) PYTHON=$(PYTHON) .ci/elsewhere windows $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

quick: $(VENV)/.dev
	rm -rf paper_repro/results-quick
	printf '%s\n' pmto_paper eme_bi mo_mfea_ii archives families | \
		xargs -P 2 -I {} $(BIN)/python -m paper_repro.{} --quick

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet $(TORCH) || echo "Going on with another version of torch."
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
