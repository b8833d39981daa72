PYTHON ?= python3
VENV ?= .venv

BIN = $(VENV)/bin
LOCK = constraints.txt
INSTALL = $(BIN)/python -m pip install --quiet --constraint $(LOCK)

.PHONY: demo test bench lint docs tools lock

demo: $(VENV)/.package
	$(BIN)/mfioc demo

test: tools
	$(BIN)/python -m pytest --numprocesses auto $(ARGS)

bench: tools
	$(BIN)/python -m benchmarks $(ARGS)

lint: tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.package
	$(BIN)/python -m mfioc_ros.cli.reference > docs/options.md

tools: $(VENV)/.tools

lock: tools
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.10 \
		--no-annotate --custom-compile-command "make lock" --quiet --output-file $(LOCK) $(ARGS)

$(VENV)/.package: pyproject.toml setup.py CMakeLists.txt $(LOCK) $(wildcard msg/*.msg)
	$(PYTHON) -m venv $(VENV)
	@echo "Installing into $(VENV) and generating the ROS messages, which takes a few minutes."
	$(INSTALL) --editable '.[ros]' || \
		{ echo "ROS 2 cannot be had here: installing without it."; $(INSTALL) --editable .; }
	touch $@

# By name, pip adds the extras to the installed package and does not build it again.
$(VENV)/.tools: $(VENV)/.package
	$(INSTALL) 'mfioc_ros[cluster,formats,test,bench,dev]'
	touch $@
