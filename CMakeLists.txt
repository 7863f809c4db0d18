# pip builds photoncal._core through scikit-build-core. Run directly, CMake builds the core's stress test.
cmake_minimum_required(VERSION 3.18...4.0)
project(photoncal LANGUAGES CXX)

option(PHOTONCAL_WERROR "Treat compiler warnings as errors" OFF)
option(PHOTONCAL_NO_DISPATCH "Build only the loops for processors without AVX2" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Threads REQUIRED)
include(cmake/FFTW.cmake)

file(GLOB core_sources CONFIGURE_DEPENDS cpp/*/*.cpp)
list(FILTER core_sources EXCLUDE REGEX "/python/[^/]*$")
add_library(core STATIC ${core_sources})
target_include_directories(core PUBLIC cpp)
target_link_libraries(core PUBLIC ${fftw_library} Threads::Threads)
target_compile_definitions(core PUBLIC $<$<BOOL:${PHOTONCAL_NO_DISPATCH}>:PHOTONCAL_NO_DISPATCH>)
# No -ffast-math, which would break the tests for NaN. The ABI note concerns vectors that are always inlined.
target_compile_options(
  core PUBLIC -fopenmp-simd -fno-math-errno -fno-trapping-math -ffp-contract=fast -Wno-psabi
              "$<$<BOOL:${PHOTONCAL_WERROR}>:-Wall;-Wextra;-Werror>")

if(SKBUILD)
  set(PYBIND11_FINDPYTHON ON)
  find_package(pybind11 CONFIG REQUIRED)
  file(GLOB binding_sources CONFIGURE_DEPENDS cpp/python/*.cpp)
  pybind11_add_module(_core NO_EXTRAS ${binding_sources})
  target_link_libraries(_core PRIVATE core)
  # Compiling pybind11 takes longer than the whole core, so it is done once, and not at -O3.
  set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_compile_options(_core PRIVATE -O2)
  # Only the entry point is exported, so no other FFTW in the process can take the place of a static one.
  if(APPLE)
    target_link_options(_core PRIVATE LINKER:-exported_symbol,_PyInit__core)
  else()
    target_link_options(_core PRIVATE LINKER:--exclude-libs,ALL)
  endif()
  if(fftw_bundled)
    set_target_properties(_core PROPERTIES INSTALL_RPATH "$ORIGIN")
    install(PROGRAMS ${fftw_library} DESTINATION photoncal)
  else()
    set_target_properties(_core PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
  endif()
  install(TARGETS _core DESTINATION photoncal)
else()
  add_executable(stress tests/cpp/stress.cpp)
  target_link_libraries(stress PRIVATE core)
endif()
