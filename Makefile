# Every target sets up what it needs, in .venv. To choose the interpreter: make demo PYTHON=...

BIN := .venv/bin
READY := .venv/.ready
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile
CANDIDATES = python3.12 python3.13 python3.14 python3 python \
	$(wildcard $(or $(PYENV_ROOT),$(HOME)/.pyenv)/versions/3.1[2-9]*/bin/python)
SUITABLE := import sys, ensurepip; sys.exit(sys.version_info < (3, 12))

.PHONY: demo test test-slow test-long lint docs bench install clean

demo: $(READY)
	$(BIN)/tagbayes compare examples/simulated-study/analysis.toml --out build/demo --seed 1

test: $(READY)
	$(PYTEST) -m 'not slow'

test-slow: $(READY)
	$(PYTEST) -m 'slow and not long'

test-long: $(READY)
	$(PYTEST) -m long

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir build/doctrees docs build/docs

# Needs TAGBAYES_DATA, g++, and R with TMB; see docs/speed.md.
bench: $(READY)
	$(BIN)/python tests/benchmarks/speed/run.py build/bench $(BENCH)

install: $(READY)

$(READY): pyproject.toml
	@for python in $(or $(PYTHON),$(CANDIDATES)) none; do \
		if $$python -c '$(SUITABLE)' 2>/dev/null; then break; fi; \
	done; \
	if [ $$python = none ]; then \
		echo "tagbayes needs Python 3.12 or later, with its venv module, and none was found."; \
		echo "Install one, then run make again:"; \
		echo "  pyenv:   pyenv install 3.12"; \
		echo "  Ubuntu:  sudo apt install python3.12 python3.12-venv"; \
		echo "  macOS:   brew install python@3.12"; \
		echo "Or name yours: make $(MAKECMDGOALS) PYTHON=/path/to/python3.12"; \
		exit 1; \
	fi; \
	echo "Installing tagbayes in .venv with $$($$python --version); this takes a few minutes."; \
	$$python -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@

clean:
	rm -rf .venv build
