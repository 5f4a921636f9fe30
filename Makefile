PYTHON ?= python3
VENV ?= .venv
OUTPUT ?= output
BIN := $(VENV)/bin

.PHONY: demo test lint docs pictures notebooks bench test-install test-oldest

demo: $(VENV)/installed-core
	$(BIN)/python -m opd_kriging --output $(OUTPUT)

test: $(VENV)/installed-dev
	$(BIN)/python -m pytest -n auto $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Always from nothing, as Sphinx warns of a fault only when it reads the page.
docs: $(VENV)/installed-docs
	rm -rf build/docs docs/generated
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html"

pictures: $(VENV)/installed-geo
	$(BIN)/python docs/draw_pictures.py

notebooks: $(VENV)/installed-notebooks
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m nbconvert --to notebook --execute --inplace \
		--ExecutePreprocessor.record_timing=False notebooks/*.ipynb

bench: $(VENV)/installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

test-install: $(VENV)/installed-dev
	bash .ci/check-install $(abspath $(BIN))/python

# The tests again, with every direct dependency at its declared lower bound. Those old releases
# call one another in deprecated ways.
test-oldest: $(VENV)/installed-dev
	$(PYTHON) -m venv --clear $(VENV)/oldest
	$(BIN)/python .ci/oldest_requirements.py > $(VENV)/oldest/requirements.txt
	$(VENV)/oldest/bin/python -m pip install --quiet -c $(VENV)/oldest/requirements.txt -e ".[test]"
	$(VENV)/oldest/bin/python -m pytest -n auto -W ignore::DeprecationWarning $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".$(if $(filter core,$*),,[$*])"
	touch $@
