PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint system-packages

demo: .venv/product
	$(BIN)/ma-hil compare --optimizers random,zo-adamm,field --trials 12 --report

test: .venv/tools system-packages
	$(BIN)/pytest -n auto

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

.venv/product: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/tools: .venv/product
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

# The virtual-bench tests need libiio, and the page tests Chromium. Without them they skip.
system-packages: .venv/product
	@need=""; \
	$(BIN)/python -c "import iio" 2>/dev/null || need="libiio0"; \
	command -v chromium >/dev/null || command -v google-chrome >/dev/null || need="$$need chromium"; \
	[ -z "$$need" ] || { [ "$$(id -u)" = 0 ] && apt-get update -qq && \
		DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $$need; } || \
		echo "Some tests will skip. To run them all: sudo apt-get install $$need"
