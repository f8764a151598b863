PYTHON ?= python3
PYTEST = OPENBLAS_NUM_THREADS=1 .venv-dev/bin/pytest --numprocesses 2

# Packages are compiled to bytecode as they are imported, which is far less than all of them.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo lint quick test

demo: .venv/installed
	.venv/bin/mpdist demo

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports

quick: lint
	$(PYTEST) --dist worksteal --quick -rfE

test: lint .venv-dev/azurite/installed
	$(PYTEST) --dist loadfile

.venv/installed: TARGET = .
.venv-dev/installed: TARGET = .[dev]

# Azure's emulator. Later versions need Node.js 22.
.venv-dev/azurite/installed: .venv-dev/installed
	npm install --prefix $(@D) --no-audit --no-fund --ignore-scripts --loglevel error azurite@3.35.0
	touch $@

%/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '$(TARGET)'
	touch $@
