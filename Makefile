# `make demo` and `make test` each set up all that they need, in .venv.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m uv pip install --quiet --python $(BIN)/python
LOWEST := $(BIN)/python -m uv pip install --quiet --python .venv-lowest/bin/python
LOWEST_EXTRAS := distributed fits geo xarray hdf5 mrc nifti dicom bioio remote

# The tests start many processes, and each would otherwise compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

# The viewer's tests need a display, and JPEG 2000's need OpenJPEG as their independent oracle.
SYSTEM_PACKAGES := xvfb xauth fonts-dejavu-core libgl1 libegl1 libgl1-mesa-dri libdbus-1-3 \
	libfontconfig1 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 \
	libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xinerama0 libxcb-xfixes0 \
	libopenjp2-tools
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
DISPLAY_WRAPPER = $$(command -v xvfb-run >/dev/null && echo xvfb-run -a)

# Programs that were written against earlier releases, where the checkout has them beside it.
RELEASED := $(wildcard ../shared/released/*/*.py)

.PHONY: demo test quick docs lowest released lint benchmark-setup system-packages

demo: $(VENV)/.package
	$(BIN)/wavemend demo

test: $(VENV)/.test system-packages
	$(MAKE) -j 2 lint released
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(DISPLAY_WRAPPER) $(BIN)/python -m pytest -q -n auto \
		--maxprocesses 4 --dist loadfile

quick: $(VENV)/.test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 \
		--dist loadfile -m "not slow"

docs: $(VENV)/.docs
	$(BIN)/python -m sphinx -q --fail-on-warning --nitpicky --fresh-env -d build/doctrees docs site
	@echo "Open site/index.html"

# The oldest libraries that pyproject.toml allows, without the viewer, in an environment apart.
lowest: $(VENV)/.created
	$(BIN)/python -m uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(LOWEST) --resolution lowest-direct -r pyproject.toml -e . $(LOWEST_EXTRAS:%=--extra %)
	$(LOWEST) pytest hypothesis
	NUMBA_CACHE_DIR=.venv-lowest/kernels .venv-lowest/bin/python -m pytest -q \
		tests/test_recipes.py tests/test_xarray.py tests/cli/test_commands.py

released: $(VENV)/.test system-packages
	@for script in $(RELEASED); do \
		echo $$script; $(DISPLAY_WRAPPER) $(BIN)/python $$script || exit 1; \
	done

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark-setup: $(VENV)/.test system-packages
	$(INSTALL) --group benchmark

system-packages:
	@if ! command -v apt-get >/dev/null; then \
		echo "Without apt, install OpenJPEG's tools yourself, and Xvfb if there is no display."; \
	elif [ "$$(dpkg-query -W -f='$${Status}\n' $(SYSTEM_PACKAGES) 2>&1 | grep -vc 'ok installed')" != 0 ]; then \
		$(SUDO) apt-get update -qq && \
		$(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
			$(SYSTEM_PACKAGES) >/dev/null; \
	fi

$(VENV)/.created:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	touch $@

$(VENV)/.package: $(VENV)/.created pyproject.toml napari.yaml
	$(INSTALL) --compile-bytecode --reinstall-package wavemend -e .
	touch $@

$(VENV)/.docs: $(VENV)/.package
	$(INSTALL) -e '.[xarray]' --group docs
	touch $@

$(VENV)/.test: $(VENV)/.created pyproject.toml napari.yaml
	$(INSTALL) --reinstall-package wavemend -e '.[all]' --group test
	touch $@ $(VENV)/.package
