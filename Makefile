# Every target sets up what it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest
QUICK := not slurm and not slurm_faults and not install and not notebooks
NATIVE := $(wildcard native/*.?pp native/CMakeLists.txt native/_am24_native/*.py*)
CONFIGURE = PATH="$(abspath $(BIN)):$$PATH" cmake -S native -G Ninja --log-level=WARNING \
  -DPython_EXECUTABLE=$(abspath $(BIN))/python -Dnanobind_DIR=$$($(BIN)/python -m nanobind --cmake_dir)
# The tests start many processes, of which only the first should have to compile what it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test test-readers test-standins lint lint-native test-sanitized test-arm test-notebooks test-slurm test-slurm-faults test-gpu-workers test-install benchmark benchmark-network

demo: $(VENV)/.demo
	$(BIN)/python examples/demo.py

# The site is build/site/index.html.
docs: $(VENV)/.docs
	rm -rf build/pages build/site && mkdir -p build/pages
	cp -r LICENSE CITATION.cff docs examples deploy build/pages
	cat README.md docs/contents.txt > build/pages/index.md
	PATH="$(abspath $(BIN)):$$PATH" BOKEH_RESOURCES=inline \
	  sphinx-build -q --fail-on-warning -c docs -d build/pages/_trees build/pages build/site

test: $(VENV)/.dev
	$(MAKE) -j 2 --no-print-directory test-sanitized test-readers test-standins lint-native
	$(PYTEST) -q -n 2 --dist loadfile --ignore tests/io/readers -m "$(QUICK)"

test-readers: lint
	$(PYTEST) -q tests/io/readers -m "$(QUICK)"

# Other packages' plugins are left out, since they would take the stand-in for the whole of CuPy.
test-standins: $(VENV)/.dev
	PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 PYTHONPATH=tests/standins \
	  $(PYTEST) -q -p pytest_timeout tests/standins tests/kernels/*_on_card.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lint-native: $(VENV)/.dev
	$(BIN)/clang-format --dry-run --Werror native/*.?pp
	$(BIN)/clang-format --dry-run --Werror --style=file:native/.clang-format am24_dask/kernels/*.cu
	$(CONFIGURE) -B build/lint -DCMAKE_EXPORT_COMPILE_COMMANDS=ON -DAM24_ONLY_BEST=ON
	$(BIN)/clang-tidy --quiet -p build/lint native/*.cpp

# Python itself is not built with the sanitizers, so their library is loaded first.
test-sanitized: $(VENV)/.dev
	$(CONFIGURE) -B build/sanitized -DAM24_SANITIZE=ON -DCMAKE_INSTALL_PREFIX=build/sanitized/lib
	$(BIN)/cmake --build build/sanitized -j 2 --target install
	LD_PRELOAD="$$(c++ -print-file-name=libasan.so) $$(c++ -print-file-name=libstdc++.so)" \
	  ASAN_OPTIONS=detect_leaks=0 $(BIN)/python tests/native/run_with.py build/sanitized/lib

# Needs Debian's g++-aarch64-linux-gnu and qemu-user.
test-arm: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" tests/native/on_arm.sh build/arm

# Needs root, and Debian's slurm-wlm, slurm-wlm-torque, munge and iproute2.
test-slurm: $(VENV)/.dev
	deploy/test-slurm.sh $(PYTEST) -q tests/clusters -m slurm

test-slurm-faults: $(VENV)/.dev
	deploy/test-slurm.sh $(PYTEST) -q -s tests/clusters -m slurm_faults

# Real dask-cuda workers, with the stand-in for CuPy. It pins Dask, so it has a venv of its own.
test-gpu-workers:
	$(PYTHON) -m venv .venv-gpu
	.venv-gpu/bin/python -m pip install -q -e ".[gpu]" pytest pytest-timeout bed-reader array-api-strict scikit-learn
	PYTHONPATH=tests/standins .venv-gpu/bin/python -m pytest -q tests/standins tests/kernels/test_solves_on_card.py

test-notebooks: $(VENV)/.dev
	$(PYTEST) -q -m notebooks

test-install: $(VENV)/.dev
	$(PYTEST) -q -m install

benchmark: $(VENV)/.dev
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks $(ONLY)

benchmark-network: $(VENV)/.dev
	deploy/test-slurm.sh env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks.network

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[sklearn]"
	touch $@

$(VENV)/.docs: pyproject.toml $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[docs]"
	touch $@

$(VENV)/.dev: pyproject.toml $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[dev]"
	touch $@
