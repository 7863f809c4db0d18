# Shared by the scripts here, which run on Debian 12 or the like, from the top of the checkout.

# The newest Python for which pyFFTW has wheels.
cross_python=3.14
cross_digits=${cross_python/./}
# Sanitizers and other compilers are tried on the widest loops that are in common use.
loops=$(grep -qsw avx2 /proc/cpuinfo && echo avx2 || echo baseline)

step() { printf '\n== %s (%d s)\n' "$1" "$SECONDS"; }

# Asks for root only if a package is missing.
apt_install() {
    [ "$(dpkg-query --show --showformat='${db:Status-Status}\n' "$@" 2>&1 | sort -u)" != installed ] || return 0
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    [ "$(id -u)" = 0 ] || apt=(sudo "${apt[@]}")
    "${apt[@]}" update
    "${apt[@]}" install --no-install-recommends "$@" >/dev/null
}

# Usage: conda_environment FOLDER ARGUMENTS...
conda_environment() {
    if ! command -v micromamba >/dev/null; then
        echo "This needs micromamba: https://mamba.readthedocs.io" >&2
        return 1
    fi
    [ -s "$1/conda-meta/history" ] || micromamba create --yes --quiet --override-channels -c conda-forge -p "$@"
}

# Usage: fetch_pyfftw FOLDER PLATFORM. With FOLDER on PYTHONPATH, the build takes this FFTW.
fetch_pyfftw() {
    [ -d "$1" ] || .venv/bin/python -m pip install --quiet --no-deps --only-binary :all: --platform "$2" \
        --python-version $cross_python --target "$1" pyfftw
}

# Usage: cross_wheel FOLDER TOOLCHAIN PLATFORM SUFFIX PIP_ARGUMENTS... Builds FOLDER/wheels/photoncal-*.whl for
# Python $cross_python on another platform, with the FFTW from pyFFTW's wheel for that. SUFFIX ends its modules.
cross_wheel() {
    local home=$1 toolchain=$2 platform=$3 suffix=$4
    shift 4
    fetch_pyfftw "$home/pyfftw" "$platform"
    rm -f "$home"/wheels/photoncal-*.whl
    PATH=$PWD/.venv/bin:$PATH PYTHONPATH=$home/pyfftw PHOTONCAL_FFTW=pyfftw .venv/bin/python -m pip wheel \
        --quiet --no-deps --no-build-isolation --wheel-dir "$home/wheels" -Cbuild-dir="$home/objects" \
        -Cwheel.tags="cp$cross_digits-cp$cross_digits-$platform" \
        -Ccmake.toolchain-file="cmake/toolchains/$toolchain.cmake" -Ccmake.python-hints=false \
        -Ccmake.define.PYBIND11_USE_CROSSCOMPILING=ON -Ccmake.define.PYTHON_MODULE_EXTENSION="$suffix" \
        -Ccmake.define.PYTHON_MODULE_DEBUG_POSTFIX= -Ccmake.define.PYTHON_IS_DEBUG=OFF "$@" .
}

# Usage: build_stress NAME CMAKE_ARGUMENTS... Builds build/NAME/stress.
build_stress() {
    local folder=build/$1
    shift
    PATH=$PWD/.venv/bin:$PATH cmake -S . -B "$folder" -G Ninja --log-level=WARNING -Wno-unused-cli \
        -DPHOTONCAL_WERROR="${PHOTONCAL_WERROR:-OFF}" "$@"
    .venv/bin/cmake --build "$folder" -- --quiet
}
