PYTHON ?= python3

.PHONY: demo test

demo: .venv/installed
	.venv/bin/mpdist demo

test: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports
	.venv-dev/bin/pytest --numprocesses 2 --dist loadfile

.venv/installed: TARGET = .
.venv-dev/installed: TARGET = .[dev]

%/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet --constraint constraints.txt --editable '$(TARGET)'
	touch $@
