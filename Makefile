PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SAMPLE := sample_data/I.tif sample_data/J.tif sample_data/K.tif
SERIES := --size 300 --dates 20 --start 2024-01-05 --units power --looks 4.4 --correlation 0 \
	--change brightness --onset 9 --onset-spread 5 --passing-share 0.3 --season 1

.PHONY: demo test survey lint wheel bench clean

demo: $(VENV)/.installed
	$(BIN)/changedet detect $(SAMPLE) --truth sample_data/truth.tif --report -o out
	$(BIN)/changedet simulate $(SERIES) -q -o out/series
	$(BIN)/changedet monitor out/series/sim_*.tif --polygons --report -o out/watch
	@echo
	@echo "Open out/report.html for the triplet, and out/watch/report.html for the series."
	@echo "To call changedet yourself:"
	@echo "    source $(BIN)/activate"
	@echo "    changedet detect before.tif after.tif -o result"
	@echo "    changedet --help"

# The workers fill the cores already, and the commands that tests start should find bytecode.
test survey: export OPENBLAS_NUM_THREADS = 1
test: export PYTHONDONTWRITEBYTECODE =
test: $(VENV)/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

survey: $(VENV)/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4 benchmarks/surveys

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(VENV)/.installed
	rm -rf build dist
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .

bench: $(VENV)/.installed
	$(BIN)/python -m compileall -q changedet
	$(BIN)/python -m benchmarks.speed $(BENCH)

clean:
	rm -rf $(VENV) build dist out

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
