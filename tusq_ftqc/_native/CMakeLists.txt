cmake_minimum_required(VERSION 3.18...3.31)
project(tusq_ftqc LANGUAGES CXX)

option(TUSQ_WERROR "Treat compiler warnings as errors" OFF)
option(TUSQ_SANITIZE "Build with AddressSanitizer, UBSan and checked containers" OFF)

if(MSVC OR NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "tusq-ftqc needs GCC or Clang: its kernels use their vector types. "
    "On Windows, install LLVM, and set CXX=clang++ and CMAKE_GENERATOR=Ninja.")
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
find_package(Threads REQUIRED)
find_package(nanobind CONFIG REQUIRED)

set(BINDINGS bindings/module.cc bindings/compile.cc bindings/engine.cc bindings/program.cc bindings/rare.cc
  bindings/decode.cc)
nanobind_add_module(_core STABLE_ABI NOMINSIZE NB_SUPPRESS_WARNINGS
  ${BINDINGS}
  support/random.cc
  compile/operations.cc
  compile/reduction.cc
  compile/faults.cc
  compile/trace.cc
  compile/segment.cc
  schedule/pauli_ops.cc
  schedule/planner.cc
  schedule/order.cc
  errors/check_order.cc
  errors/draw.cc
  errors/layers.cc
  errors/prune.cc
  errors/tally.cc
  tree/cursor.cc
  tree/key_order.cc
  tree/walk.cc
  backends/cpu_state.cc
  backends/kernels_portable.cc
  backends/lanes.cc
  backends/pass.cc
  backends/python_state.cc
  backends/rotation_queue.cc
  backends/rotations.cc
  outputs/counts.cc
  outputs/given.cc
  outputs/records.cc
  search/search.cc
  program/program.cc
  program/traversal.cc
  program/counting.cc
  program/sampling.cc
  rare/distances.cc
  rare/links.cc
  rare/chains.cc
  rare/stages.cc
  rare/fault_table.cc
  rare/planter.cc
  decode/cycles.cc
)
target_include_directories(_core PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(_core PRIVATE Threads::Threads)
# -Wpsabi concerns vectors passed between separately compiled functions, which the kernels never do.
target_compile_options(_core PRIVATE -Wall -Wextra -Wshadow -Wno-psabi $<$<BOOL:${TUSQ_WERROR}>:-Werror>)

# Reading the standard headers is most of the build's time, so files are compiled several at once. The kernels stay
# apart for their instruction sets, and the bindings because they gain nothing from the slower optimization.
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 12)
set_source_files_properties(${BINDINGS} backends/kernels_portable.cc backends/kernels_avx2.cc backends/kernels_avx512.cc
  PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
set_source_files_properties(${BINDINGS} PROPERTIES COMPILE_OPTIONS -O1)

if(TUSQ_SANITIZE)
  target_compile_options(_core PRIVATE -O1 -g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
    -D_GLIBCXX_ASSERTIONS)
  target_link_options(_core PRIVATE -fsanitize=address,undefined)
endif()

# Only these two files may use AVX2 and AVX-512; cpu_state.cc calls them after asking the processor.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  target_sources(_core PRIVATE backends/kernels_avx2.cc backends/kernels_avx512.cc)
  set_source_files_properties(backends/kernels_avx2.cc PROPERTIES COMPILE_OPTIONS "-mavx2;-mfma;-mpopcnt")
  set_source_files_properties(backends/kernels_avx512.cc
    PROPERTIES COMPILE_OPTIONS "-mavx512f;-mavx512vl;-mavx512dq;-mfma;-mpopcnt")
  target_compile_definitions(_core PRIVATE TUSQ_HAS_AVX2)
endif()

install(TARGETS _core LIBRARY DESTINATION tusq_ftqc)
