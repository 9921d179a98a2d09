PYTHON ?= python3
BIN := .venv/bin
# Debian keeps mosquitto in /usr/sbin, which an ordinary user's PATH leaves out.
export PATH := $(PATH):/usr/sbin
COMPILE_KERNEL := from controller.config.folders import cache_folder; \
	from controller.service.kernel_cache import prepare_cache, warm_up; \
	prepare_cache(cache_folder()); warm_up()

.PHONY: install demo test check

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable ".[apprise,demo,fleet,gpio,home-assistant,modbus,ocpp,plot,dev]"
	$(BIN)/python -c "$(COMPILE_KERNEL)"
	touch $@

demo: install
	$(BIN)/chargetide demo

test: install
	$(BIN)/pytest --numprocesses 3 --quiet

check: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
