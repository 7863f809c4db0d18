# Finds single-precision FFTW. Sets fftw_library to link, and fftw_bundled to a file to install beside the core.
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

# Windows finds a DLL beside the module but not on the PATH, so one is always bundled.
function(find_system_dll)
  unset(fftw_candidate CACHE)
  find_file(fftw_candidate NAMES fftw3f.dll libfftw3f-3.dll ${ARGN} PATH_SUFFIXES bin Library/bin)
  if(fftw_candidate)
    set(fftw_original "${fftw_candidate}" PARENT_SCOPE)
  endif()
endfunction()

function(find_in_pyfftw pattern)
  # Not FindPython's, since a cross build has a Python to run here and another to link.
  set(python "${Python_EXECUTABLE}")
  if(NOT python)
    set(python python3)
  endif()
  execute_process(
    COMMAND "${python}" -X utf8 -c
            "import importlib.metadata as m; print(*(f.locate().as_posix() for f in m.files('pyfftw') if f.match('${pattern}')), end='')"
    OUTPUT_VARIABLE original ENCODING UTF-8 ERROR_QUIET)
  if(EXISTS "${original}")
    set(fftw_original "${original}" PARENT_SCOPE)
  endif()
endfunction()

# A bundled copy gets a name of its own, so that it shares no planner with a pyFFTW in the same process.
function(bundle_shared_object original)
  unset(patchelf CACHE)
  find_program(patchelf patchelf)
  set(soname libphotoncal_fftw3f.so)
  set(copy "${CMAKE_CURRENT_BINARY_DIR}/${soname}")
  execute_process(COMMAND "${patchelf}" --set-soname ${soname} --output "${copy}" "${original}"
                  RESULT_VARIABLE failed)
  if(NOT failed)
    set(fftw_library "${copy}" PARENT_SCOPE)
    set(fftw_bundled "${copy}" PARENT_SCOPE)
  endif()
endfunction()

# The linker needs an import library for the new name. Every compiler has a tool of its own to make one, but
# all make one along with a DLL, so an empty DLL with the same functions is built and left unused.
function(bundle_dll original)
  set(folder "${CMAKE_CURRENT_BINARY_DIR}/fftw_stand_in")
  set(source "")
  foreach(name IN ITEMS plan_guru64_split_dft execute_split_dft destroy_plan)
    string(APPEND source "extern \"C\" __declspec(dllexport) void fftwf_${name}() {}\n")
  endforeach()
  file(GENERATE OUTPUT "${folder}/empty.cpp" CONTENT "${source}")
  add_library(photoncal_fftw3f SHARED "${folder}/empty.cpp")
  set_target_properties(photoncal_fftw3f PROPERTIES PREFIX "" RUNTIME_OUTPUT_DIRECTORY "${folder}")
  configure_file("${original}" photoncal_fftw3f.dll COPYONLY)
  set(fftw_library photoncal_fftw3f PARENT_SCOPE)
  set(fftw_bundled "${CMAKE_CURRENT_BINARY_DIR}/photoncal_fftw3f.dll" PARENT_SCOPE)
endfunction()

if(NOT PHOTONCAL_FFTW STREQUAL "pyfftw")
  file(TO_CMAKE_PATH "$ENV{FFTW_ROOT}" given)
  file(TO_CMAKE_PATH "$ENV{CONDA_PREFIX}" conda)
  set(roots ${FFTW_ROOT} ${given} ${conda})
  if(WIN32)
    # Not the PATH, where other programs keep theirs, some of them for 32 bits.
    file(TO_CMAKE_PATH "$ENV{VCPKG_ROOT}" vcpkg)
    find_system_dll(PATHS ${roots} ${CMAKE_PREFIX_PATH} "${vcpkg}/installed/x64-windows" NO_DEFAULT_PATH)
  else()
    foreach(root IN LISTS roots)
      if(NOT fftw_library)
        find_system_fftw(PATHS "${root}" PATH_SUFFIXES lib lib64 NO_DEFAULT_PATH)
      endif()
    endforeach()
    if(NOT fftw_library)
      find_system_fftw(PATHS /opt/homebrew/lib /opt/local/lib /home/linuxbrew/.linuxbrew/lib)
    endif()
  endif()
endif()
if(NOT fftw_library AND NOT fftw_original AND NOT PHOTONCAL_FFTW STREQUAL "system")
  if(WIN32)
    find_in_pyfftw(libfftw3f-3.dll)
  else()
    find_in_pyfftw(libfftw3f-*.so*)
  endif()
endif()
if(fftw_original AND WIN32)
  bundle_dll("${fftw_original}")
elseif(fftw_original)
  bundle_shared_object("${fftw_original}")
endif()

if(NOT fftw_library)
  message(FATAL_ERROR "photoncal needs single-precision FFTW (libfftw3f), and found none "
    "with PHOTONCAL_FFTW=${PHOTONCAL_FFTW}. Install it with one of\n"
    "  sudo apt install libfftw3-dev\n"
    "  sudo dnf install fftw-devel\n"
    "  brew install fftw\n"
    "  conda install -c conda-forge fftw\n"
    "  vcpkg install fftw3[avx2]:x64-windows\n"
    "or set FFTW_ROOT to the folder that holds lib/libfftw3f.* or the DLL")
endif()
if(fftw_original)
  message(STATUS "FFTW: a copy of ${fftw_original}")
else()
  message(STATUS "FFTW: ${fftw_library}")
endif()
