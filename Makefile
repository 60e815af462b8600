BIN := .venv/bin

.PHONY: run test setup notebooks docs benchmark validate dist-check windows-check

run: setup  ## The main job on the bundled example, into results/
	$(BIN)/resight run --out results

test: .venv/dev-installed  ## Lint, types and tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

setup: .venv/installed  ## Build .venv with the package in it

$(BIN)/python:
	python="$$(sh scripts/find-python.sh)" && "$$python" -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	touch $@

.venv/dev-installed: .venv/installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@

notebooks: .venv/dev-installed  ## Run the notebooks and keep their outputs
	$(BIN)/python scripts/notebooks.py

docs: .venv/dev-installed  ## Build the manual into site/; a broken link fails it
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env -c docs -d build/manual . site

benchmark: setup  ## Speed and memory against their targets; needs JAGS
	$(BIN)/python -m benchmarks

validate: setup  ## Long statistical checks against their pass marks; needs JAGS
	$(BIN)/python -m validation

dist-check: .venv/dev-installed  ## Install a wheel and a git URL, and run each outside the checkout
	$(BIN)/python scripts/dist_check.py

windows-check: .venv/dev-installed  ## The main job and the tests of files and commands, under Wine
	$(BIN)/python -m scripts.windows_check
