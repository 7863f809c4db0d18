# Finds single-precision FFTW. Sets fftw_library, and fftw_bundled if that must be installed with the module.
# No header is needed: cpp/support/fft.cpp declares the three functions that it calls.
include(CheckCXXSourceCompiles)

set(PHOTONCAL_FFTW auto CACHE STRING "Where FFTW comes from: auto, system or pyfftw")
if(NOT PHOTONCAL_FFTW MATCHES "^(auto|system|pyfftw)$")
  message(FATAL_ERROR "PHOTONCAL_FFTW must be auto, system or pyfftw, not '${PHOTONCAL_FFTW}'")
endif()

# A static library is preferred, since MKL's look-alike functions can silently replace a shared one's. It
# only serves if it links into a shared module. The arguments say where to look.
function(find_system_fftw)
  set(CMAKE_REQUIRED_QUIET ON)
  set(CMAKE_REQUIRED_FLAGS -fPIC)
  set(CMAKE_REQUIRED_LINK_OPTIONS -shared)
  if(NOT APPLE)
    list(APPEND CMAKE_REQUIRED_LINK_OPTIONS LINKER:--exclude-libs,ALL LINKER:--no-undefined)
  endif()
  foreach(name IN ITEMS libfftw3f.a fftw3f)
    unset(fftw_candidate CACHE)
    unset(fftw_links CACHE)
    find_library(fftw_candidate ${name} ${ARGN})
    if(fftw_candidate)
      set(CMAKE_REQUIRED_LIBRARIES "${fftw_candidate}")
      check_cxx_source_compiles(
        "extern \"C\" void fftwf_plan_guru64_split_dft(); int main() { fftwf_plan_guru64_split_dft(); }"
        fftw_links)
      if(fftw_links)
        set(fftw_library "${fftw_candidate}" PARENT_SCOPE)
        return()
      endif()
    endif()
  endforeach()
endfunction()

# The copy gets a soname of its own, so that it shares no planner with a pyFFTW in the same process.
function(copy_fftw_from_pyfftw)
  find_package(Python COMPONENTS Interpreter REQUIRED)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
            "import importlib.metadata as m; print(*(f.locate() for f in m.files('pyfftw') if f.match('libfftw3f-*.so*')), end='')"
    OUTPUT_VARIABLE original ERROR_QUIET)
  unset(patchelf CACHE)
  find_program(patchelf patchelf)
  if(EXISTS "${original}" AND patchelf)
    set(soname libphotoncal_fftw3f.so)
    set(copy "${CMAKE_CURRENT_BINARY_DIR}/${soname}")
    execute_process(COMMAND "${patchelf}" --set-soname ${soname} --output "${copy}" "${original}"
                    RESULT_VARIABLE failed)
    if(NOT failed)
      set(fftw_library "${copy}" PARENT_SCOPE)
      set(fftw_bundled ON PARENT_SCOPE)
    endif()
  endif()
endfunction()

if(NOT PHOTONCAL_FFTW STREQUAL "pyfftw")
  foreach(root IN ITEMS ${FFTW_ROOT} $ENV{FFTW_ROOT} $ENV{CONDA_PREFIX})
    if(NOT fftw_library)
      find_system_fftw(PATHS "${root}" PATH_SUFFIXES lib lib64 NO_DEFAULT_PATH)
    endif()
  endforeach()
  if(NOT fftw_library)
    find_system_fftw(PATHS /opt/homebrew/lib /home/linuxbrew/.linuxbrew/lib)
  endif()
endif()
if(NOT fftw_library AND NOT PHOTONCAL_FFTW STREQUAL "system")
  copy_fftw_from_pyfftw()
endif()
if(NOT fftw_library)
  message(FATAL_ERROR "photoncal needs single-precision FFTW (libfftw3f), and found none "
    "with PHOTONCAL_FFTW=${PHOTONCAL_FFTW}. Install it with one of\n"
    "  sudo apt install libfftw3-dev\n"
    "  sudo dnf install fftw-devel\n"
    "  brew install fftw\n"
    "  conda install -c conda-forge fftw\n"
    "or set FFTW_ROOT to the folder that holds lib/libfftw3f.*")
endif()
message(STATUS "FFTW: ${fftw_library}")
