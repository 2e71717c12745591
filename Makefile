PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test docs benchmark sample clean

run: .venv/has-all
	$(BIN)/oi-analyse compile
	$(BIN)/oi-analyse --config configs/t2m.yaml --config configs/rh2m.yaml --config configs/snow.yaml

test: .venv/has-test docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/pytest --numprocesses 2 --dist loadfile

docs: .venv/has-docs
	$(BIN)/mkdocs build --quiet

benchmark: .venv/has-peers
	$(BIN)/python scripts/benchmark.py $(if $(DATA),--data $(DATA))

sample: .venv/has-sample
	$(BIN)/python scripts/make_sample.py

clean:
	rm -rf .venv out build dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

# .venv/has-X records that the package is installed with its extra X.
.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
