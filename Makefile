PYTHON ?= python3
BIN := .venv/bin
STAMP := .venv/.installed

.PHONY: book test html lab lint check-site check-wheel setup clean help

book: $(STAMP) ## run every chapter, then build the HTML
	$(BIN)/python tools/chapters.py
	@$(MAKE) --no-print-directory html

test: $(STAMP) ## run the unit tests, and every chapter against its stored outputs
	$(BIN)/pytest --nbval

html: $(STAMP) ## build the HTML from the stored outputs
	$(BIN)/jupyter-book build . --all --warningiserror --keep-going

lab: $(STAMP) ## open the chapters in JupyterLab
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter lab book/intro.ipynb $(if $(filter 0,$(shell id -u)),--allow-root)

lint: $(STAMP) ## check style and types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check-site: html ## read the built book in Chromium
	$(BIN)/python tools/check_site.py

check-wheel: $(STAMP) ## install the wheel in a clean environment and fit a model
	$(BIN)/python tools/check_wheel.py

setup: $(STAMP) ## only make the virtual environment

clean: ## remove the built book
	rm -rf _build

help: ## list these targets
	@sed -n 's/^\([a-z-]*\):.*## /\1:/p' Makefile | awk -F: '{printf "%-13s%s\n", $$1, $$2}'

$(STAMP): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --disable-pip-version-check -r requirements.txt
	touch $@
