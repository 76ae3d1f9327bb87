# The first of these that is a supported Python. Override with `make PYTHON=...`.
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin
CORE := tusq_ftqc/_native
NATIVE := $(shell find $(CORE) -type f)
INSTALL := $(BIN)/pip install --quiet --no-compile --disable-pip-version-check
PYTEST := pytest -n auto --dist worksteal

.PHONY: demo docs/rare.png test test-long lint sanitize macos arm windows windows-test clean

# Takes the names of the extras.
define install_requirements
$(BIN)/python -c 'import sys, tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
	listed = sum((project["optional-dependencies"][extra] for extra in sys.argv[1:]), project["dependencies"]); \
	print(*(each for each in listed if not each.startswith(project["name"])), sep="\n")' $1 > $@.txt
$(INSTALL) --requirement $@.txt
endef

# Takes the distances, the noise strengths, and a stem for the circuits and results.
define rare_sweep
$(BIN)/tusq gen --code surface_code --distance $1 --p $2 --out_dir $3
$(BIN)/tusq collect --circuits $3/*.stim --decoders pymatching --rare --max_errors 100 --metadata_func auto \
	--save_resume_filepath $3.csv
endef

demo: .venv/built
	mkdir -p out
	$(BIN)/tusq collect --circuits circuits/code=cultivation,d=3,*.stim --decoders perfectionist --metadata_func auto \
		--max_shots 1_000_000_000_000 --save_resume_filepath out/demo.csv
	$(BIN)/tusq plot --in out/demo.csv --out out/demo.png
	$(call rare_sweep,3 5 7,0.0001 0.001 0.01,out/rare)
	$(BIN)/tusq plot --in out/rare.csv --type error_rate distance --out out/rare.png
	@echo "The results are in out/demo.csv and out/rare.csv, and their pictures in out/demo.png and out/rare.png."

docs/rare.png: .venv/built
	$(INSTALL) chromobius
	$(call rare_sweep,3 5 7 11 15 21,0.0001 0.0005 0.001,out/rare_large)
	$(BIN)/python experiments/colour_code.py out/colour --distance 5 7 9 11 13 15 17 19 --p 0.0005
	$(BIN)/tusq collect --circuits out/colour/*.stim --decoders chromobius --rare --max_errors 30 --metadata_func auto \
		--custom_decoders_module_function chromobius:sinter_decoders --save_resume_filepath out/colour.csv
	$(BIN)/tusq plot --in out/rare_large.csv out/colour.csv --type distance --out $@ \
		--group_func "m.code.replace('_', ' ') + f', p = {m.p}'"

# The tests start many processes, each of which would otherwise compile SciPy's source anew.
test: .venv/core .venv/dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/$(PYTEST)

# One after the other, as each uses every core.
test-long:
	TUSQ_TEST_TIER=long $(MAKE) test
	$(MAKE) sanitize

# The last line keeps the engine's native test in step with the core, as only the cross builds link it.
lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(filter-out %.txt,$(NATIVE)) tests/native/*.cc
	$(CXX) -std=c++20 -fsyntax-only -Wno-psabi -I$(CORE) tests/native/engine_test.cc

# The fuzzer, and tests that between them reach all of the native core, under AddressSanitizer and UBSan. It needs GCC.
# TUSQ_FUZZ_CASES sets how often each call of the core is damaged.
TUSQ_FUZZ_CASES ?= 60
# The tests that intervals cover the truth only repeat one job hundreds of times.
SANITIZED_TESTS ?= native circuit/test_parsing.py compile backends run rare workflows/test_alpha.py workflows/test_verify.py \
	-k 'not _cover'

# The environment is bare, as that of .venv would lead to its own core. Capturing only Python's output lets a sanitizer's
# report through.
sanitize: .venv/dev build/sanitized/core
	cd tests && TUSQ_FUZZ_CASES=$(TUSQ_FUZZ_CASES) ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=print_stacktrace=1 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" PYTHONDONTWRITEBYTECODE= \
		PYTHONPATH="$(CURDIR):$(CURDIR)/build/sanitized:$$(echo "$(CURDIR)"/.venv/lib/*/site-packages)" \
		../build/bare/bin/python -m $(PYTEST) --capture=sys $(SANITIZED_TESTS)

# Only the core is kept, so that the other modules are the checkout's.
build/sanitized/core: pyproject.toml $(NATIVE) | $(BIN)/pip
	$(INSTALL) --upgrade --no-deps --target $(@D) . -C cmake.define.TUSQ_SANITIZE=ON
	find $(@D)/tusq_ftqc -mindepth 1 ! -name '_core.*so' -delete
	$(BIN)/python -m venv --without-pip build/bare
	touch $@

# macOS and ARM Linux, with the compiler of the package ziglang. Each links the engine with its native test.
ENGINE := $(filter-out $(CORE)/bindings/% %/python_state.cc %_avx2.cc %_avx512.cc,$(filter %.cc,$(NATIVE)))
ZIG := $(BIN)/python -m ziglang c++ -std=c++20 -O2 -g0 -Wall -Wextra -Wno-psabi -Wno-nullability-completeness -I$(CORE)

# The bindings are compiled too, but against this machine's Python headers.
macos: .venv/cross
	$(ZIG) -target aarch64-macos.11.0 $(ENGINE) tests/native/engine_test.cc -o build/engine_test_macos
	for file in $(CORE)/bindings/*.cc $(CORE)/backends/python_state.cc; do \
		$(ZIG) -target aarch64-macos.11.0 -O0 -c $$file -o build/binding.o \
		$$($(BIN)/python -c 'import nanobind, sysconfig; print("-isystem", nanobind.include_dir(), "-isystem", sysconfig.get_path("include"))') \
		|| exit 1; done

# It needs QEMU's user mode, which Debian calls qemu-user. The count is of NEON's arithmetic on pairs of doubles.
arm: .venv/cross
	$(ZIG) -target aarch64-linux-musl -S $(CORE)/backends/kernels_portable.cc -o build/kernels_arm.s
	grep -cE '(fmla|fmls|fmul)\s+v[0-9]+\.2d' build/kernels_arm.s
	$(ZIG) -target aarch64-linux-musl $(ENGINE) tests/native/engine_test.cc -o build/engine_test_arm
	qemu-aarch64 build/engine_test_arm

# Windows: the whole core, built by CMake with Clang as there, but with MinGW's libraries in place of Microsoft's. It needs
# micromamba, for Windows' Python, and Debian's clang-19, lld-19, llvm, cmake, ninja-build and g++-mingw-w64-x86-64-posix.
WINDOWS := $(CURDIR)/build/windows
PYTHON_VERSION = $(shell $(BIN)/python -c 'import sysconfig; print(sysconfig.get_python_version())')
WINE := WINEPREFIX=$(WINDOWS)/wine WINEDEBUG=-all wine
# Clang 16 and earlier do not find Debian's MinGW.
WINDOWS_CXX ?= clang++-19
# `tusq --version` needs an installed package.
WINDOWS_TESTS ?= cli run/test_walk.py compile/test_adaptive.py -k 'not --version'

# Clang links no runtime library of its own there, so the last lines fail if the core calls one for its arithmetic or to
# identify the processor. __muldc3 comes only from MinGW's std::complex.
windows: .venv/cross $(WINDOWS)/python
	cmake -S $(CORE) -B $(WINDOWS)/core -G Ninja -DCMAKE_BUILD_TYPE=Release \
		-DCMAKE_SYSTEM_NAME=Windows -DCMAKE_SYSTEM_PROCESSOR=AMD64 \
		-DCMAKE_CXX_COMPILER=$(WINDOWS_CXX) -DCMAKE_CXX_COMPILER_TARGET=x86_64-w64-mingw32 \
		-DCMAKE_CXX_FLAGS="-femulated-tls -Wno-deprecated-declarations" -DCMAKE_MODULE_LINKER_FLAGS="-fuse-ld=lld -static" \
		-DPython_EXECUTABLE=$(CURDIR)/$(BIN)/python -DPython_INCLUDE_DIR=$(WINDOWS)/python/include \
		-DPython_LIBRARY=$(WINDOWS)/python/libs/python$(subst .,,$(PYTHON_VERSION)).lib \
		-Dnanobind_DIR=$$($(BIN)/python -m nanobind --cmake_dir) -DNB_SUFFIX=.pyd -DNB_SUFFIX_S=.pyd
	cmake --build $(WINDOWS)/core
	llvm-nm --undefined-only --format=just-symbols $$(find $(WINDOWS)/core -name '*.obj') > $(WINDOWS)/called.txt
	! grep -E '^__(cpu_.*|[a-z]+[sdtx][ifc][0-9]?)$$' $(WINDOWS)/called.txt | grep -v __muldc3

# Runs tests on that core under Wine, with Windows' own Python and wheels. Wine's C library lacks calls that NumPy makes.
# Wine 8 also lacks one that Python 3.13 makes, so give PYTHON=python3.11. Python fails there if its output goes to a file.
windows-test: windows $(WINDOWS)/packages
	cmake --install $(WINDOWS)/core --prefix $(WINDOWS)/packages
	$(WINE) winecfg -v win10
	cd tests && WINEDLLOVERRIDES=ucrtbase=n,b PYTHONPATH="Z:$(CURDIR);Z:$(WINDOWS)/packages" \
		$(WINE) $(WINDOWS)/python/python.exe -m pytest $(WINDOWS_TESTS)

$(WINDOWS)/python: | $(BIN)/pip
	micromamba create --yes --quiet --prefix $@ --platform win-64 --channel conda-forge python=$(PYTHON_VERSION)

# sinter has no wheel, and is pure Python.
$(WINDOWS)/packages: | $(BIN)/pip
	$(INSTALL) --target $@ --no-deps sinter
	$(INSTALL) --target $@ --platform win_amd64 --only-binary :all: \
		cloudpickle colorama matplotlib psutil pymatching pytest rich scipy stim

clean:
	rm -rf .venv build out

$(BIN)/pip:
	$(if $(PYTHON),,$(error tusq-ftqc needs Python 3.11 or later. Name one with `make PYTHON=...`))
	$(PYTHON) -m venv .venv

# The core is built apart from what it depends on, so that `make -j2` compiles while it downloads.
.venv/core: pyproject.toml $(NATIVE) | $(BIN)/pip
	$(INSTALL) --no-deps --editable .
	touch $@

.venv/built: .venv/core
	$(call install_requirements)
	touch $@

.venv/cross: | $(BIN)/pip
	$(INSTALL) ziglang nanobind
	touch $@

macos arm: | build
build:
	mkdir -p build

.venv/dev: pyproject.toml | $(BIN)/pip
	$(call install_requirements,dask dev mps qiskit)
	@# cuStateVec's bindings without its gigabyte of libraries, for a contract test. That skips if this fails.
	-$(INSTALL) cupy-cuda12x nvmath-python 'cuda-bindings<13' && $(INSTALL) --no-deps cuquantum-python-cu12
	touch $@
