PYTHON ?= python3
BIN := .venv/bin
PACKAGES := api cli daemon filters models products protocols replay
# mypy and import-linter do not follow the package-dir mapping, so they get a tree of links.
LINKS := build/links

.PHONY: demo figures test lint clean $(LINKS)

demo: .venv/.installed
	$(BIN)/relnav demo

figures: .venv/.installed
	$(BIN)/python benchmarks/figures.py

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/.installed-dev $(LINKS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	MYPYPATH=$(LINKS) $(BIN)/mypy -p relnav
	PYTHONPATH=$(LINKS) $(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q $(PACKAGES)
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[test,lint]'
	$(BIN)/python -m compileall -q $(PACKAGES)
	touch $@ .venv/.installed

$(LINKS):
	mkdir -p $@/relnav
	for package in $(PACKAGES); do ln -sfn ../../../$$package $@/relnav/$$package; done

clean:
	rm -rf .venv build relnav-demo *.egg-info
