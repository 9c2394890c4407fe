cmake_minimum_required(VERSION 3.20)
project(am24_native LANGUAGES CXX)

option(AM24_SANITIZE "Check memory and undefined behaviour, for the tests" OFF)
option(AM24_ONLY_BEST "Leave out the other instruction sets, for the linter" OFF)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
if(AM24_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -O1 -g1)
  add_link_options(-fsanitize=address,undefined)
endif()

set(LOOPS
    branching.cpp dense.cpp eliminating.cpp gaps.cpp local.cpp packed.cpp packing.cpp partners.cpp
    selection.cpp signatures.cpp signing.cpp sparse.cpp steps.cpp sweeping.cpp)

# A module for each instruction set, so that none can be linked with another's code by mistake.
function(add_instruction_set name)
  string(TOUPPER ${name} macro)
  # Zig links a C++ runtime into each, so none may rely on another to translate its exceptions.
  nanobind_add_module(${name} NOMINSIZE NB_SUPPRESS_WARNINGS NB_DOMAIN am24_${name}
                      module.cpp ${LOOPS})
  target_compile_definitions(${name} PRIVATE AM24_MODULE=${name} AM24_${macro})
  # Fused multiplications would round differently on each set. The others let loops be vectorized.
  target_compile_options(${name} PRIVATE ${ARGN} 
                         -ffp-contract=off -fno-math-errno -fno-trapping-math -fopenmp-simd)
  target_link_libraries(${name} PRIVATE bindings)
  install(TARGETS ${name} LIBRARY DESTINATION _am24_native)
endfunction()

if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64)$")
  set(SETS portable avx2 avx512)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64)$")
  set(SETS portable neon)
else()
  set(SETS portable)
endif()
if(AM24_ONLY_BEST)
  list(GET SETS -1 SETS)
endif()

set(FLAGS_avx2 -mavx2 -mbmi -mbmi2 -mpopcnt)
set(FLAGS_avx512 ${FLAGS_avx2} -mavx512f -mavx512bw -mavx512dq -mavx512vl -mavx512vnni
    -mavx512vpopcntdq -mprefer-vector-width=512)
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag(-mevex512 KNOWS_EVEX512) # Zig leaves 512-bit vectors off without it
if(KNOWS_EVEX512)
  list(APPEND FLAGS_avx512 -mevex512)
endif()
set(FLAGS_neon -march=armv8.2-a+dotprod)

add_library(bindings OBJECT bindings.cpp)
foreach(name IN LISTS SETS)
  add_instruction_set(${name} ${FLAGS_${name}})
endforeach()
target_link_libraries(bindings PRIVATE nanobind-static)
target_compile_options(bindings PRIVATE -O1) # it has no loops, and is slow to compile

install(DIRECTORY _am24_native DESTINATION . PATTERN __pycache__ EXCLUDE)
if(SKBUILD_STATE STREQUAL "editable")
  # A plain path, which PYTHONPATH can override when a benchmark runs another checkout.
  cmake_path(GET PROJECT_SOURCE_DIR PARENT_PATH checkout)
  file(WRITE ${PROJECT_BINARY_DIR}/am24_dask.pth "${checkout}\n")
  install(FILES ${PROJECT_BINARY_DIR}/am24_dask.pth DESTINATION .)
endif()
