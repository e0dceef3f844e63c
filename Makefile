# Needs Python 3.11 or later, and installs the rest. To choose one: `make PYTHON=/path/to/python`.

# The programs that the tests run, as PROGRAM:DEBIAN-PACKAGE. `make test TOOLS=` installs none.
TOOLS = \
	amtool:prometheus-alertmanager \
	chromium:chromium \
	curl:curl \
	docker-compose:docker-compose \
	fping:fping \
	ip:iproute2 \
	logger:bsdutils \
	mosquitto:mosquitto \
	nft:nftables \
	openssl:openssl \
	ping:iputils-ping \
	prometheus:prometheus \
	prometheus-alertmanager:prometheus-alertmanager \
	prometheus-blackbox-exporter:prometheus-blackbox-exporter \
	promtool:prometheus \
	snmpd:snmpd \
	snmptrap:snmp \
	snmptrapd:snmptrapd \
	systemd-analyze:systemd \
	tc:iproute2
# What `make soak` needs as well.
SOAK_TOOLS = $(if $(TOOLS),rabbitmq-server:rabbitmq-server vmagent:victoria-metrics)

VENV = .venv
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip --disable-pip-version-check --quiet
WORKERS = $(shell $(BIN)/python -c 'import os; print(min(max(os.cpu_count() or 2, 2), 8))')

.PHONY: help run test lint soak bench tools clean
.NOTPARALLEL:

help:
	@echo 'make run     start the monitor on a simulated network'
	@echo 'make test    install what the tests need, then lint and test (ARGS go to pytest)'
	@echo 'make lint    run ruff and mypy'
	@echo 'make soak    run the fault-injection tests at full length'
	@echo 'make bench   run the benchmarks (ARGS go to the benchmark runner)'
	@echo 'make clean   remove the virtual environment and the caches'

run: $(VENV)/.installed
	exec $(BIN)/availmon run --demo $(ARGS)

# Tests start hundreds of processes. With PYTHONDONTWRITEBYTECODE, each would compile the code again.
test: $(VENV)/.installed-dev tools lint
	$(BIN)/python -m compileall -q monitor
	$(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

soak: $(VENV)/.installed-dev tools
	@sh .ci/install-tools $(SOAK_TOOLS)
	AVAILMON_SOAK=1 $(BIN)/pytest tests/faults tests/probes/snmp/test_fuzz.py --verbose --durations=0 $(ARGS)

bench: $(VENV)/.installed-dev tools
	$(BIN)/python -m tests.benchmarks $(ARGS)

tools:
	@sh .ci/install-tools $(TOOLS)

clean:
	rm -rf $(VENV) dist .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find monitor tests -name __pycache__ -prune -exec rm -rf {} +

# pip is installed last in a new environment. If it is missing, create the environment again.
$(BIN)/pip:
	@PYTHON='$(PYTHON)' sh .ci/make-venv $(VENV)

$(VENV)/.installed: pyproject.toml $(BIN)/pip
	$(PIP) install --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml $(BIN)/pip
	$(PIP) install --editable '.[dev]'
	@touch $(VENV)/.installed $@
