# Every target sets up .venv first. Choose the interpreter with `make PYTHON=python3.13 ...`.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint bench

run: .venv/.run
	$(BIN)/gridpact run paper

test: .venv/.test
	$(BIN)/python -m pytest -n auto --maxprocesses 4

# mypy finds the namespace package through a link named `gridpact`.
lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	links=$$(mktemp -d) && ln -s "$(CURDIR)" "$$links/gridpact" && cd "$$links" && \
	MYPYPATH="$$links" "$(CURDIR)/$(BIN)/mypy" --config-file gridpact/pyproject.toml \
		-p gridpact.market -p gridpact.scenarios -p gridpact.agents -p gridpact.runs; \
	status=$$?; rm -rf "$$links"; exit $$status

# `make bench ONLY=clearing` runs one group. Without ONLY, all of them run.
bench: .venv/.bench
	cd tests && ../$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("gridpact needs Python 3.11 or later. Name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.test .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ .venv/.run
