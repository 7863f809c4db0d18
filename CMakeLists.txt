cmake_minimum_required(VERSION 3.18...4.0)
project(photoncal LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

set(PYBIND11_FINDPYTHON ON)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)
find_library(FFTW_LIBRARY NAMES libfftw3f.a fftw3f REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS cpp/core/*.cpp cpp/python/*.cpp)
pybind11_add_module(_core NO_EXTRAS ${sources})
target_include_directories(_core PRIVATE cpp)
target_compile_options(_core PRIVATE -fopenmp-simd -fno-math-errno -fno-trapping-math)
target_link_libraries(_core PRIVATE ${FFTW_LIBRARY} Threads::Threads)
install(TARGETS _core DESTINATION photoncal)
