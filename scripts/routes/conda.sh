# The quick route: PETSc, MPI, compilers and GL from conda-forge, and Firedrake built on them.

conda_packages() {
    rm -rf "$prefix/env"
    CONDA_PKGS_DIRS=$prefix/downloads "$installer" create --yes --prefix "$prefix/env" \
        --override-channels --channel conda-forge --file "$scripts/conda-pins.txt"
    rm -rf "$prefix/downloads"
}

build_tools() {
    pinned_pip install --no-compile setuptools cython pybind11 pkgconfig petsctools rtree \
        firedrake-rtree
}

# A wheel in pip's cache may be linked to another PETSc, hence --no-cache-dir.
build_wheel() {
    pinned_pip wheel --no-cache-dir --no-build-isolation --no-deps --no-binary "$1" \
        --wheel-dir "$prefix/wheels" "$1"
}

# conda-forge has no h5py for MPI that fits this PETSc's HDF5. It is a thin binding, so
# optimising it would gain nothing.
h5py() { CFLAGS="-O0 -g0" HDF5_MPI=ON HDF5_DIR=$prefix/env build_wheel h5py; }

firedrake_wheel() {
    pinned_pip install --no-compile libsupermesh
    CFLAGS="-O1 -g0" build_wheel firedrake
}

firedrake() {
    pinned_pip install --no-compile "$prefix"/wheels/*.whl -r <(requirements)
    # pip would compile on one core. Left to Python, it is done again at each start wherever
    # PYTHONDONTWRITEBYTECODE is set. A few packages hold files that are not meant to compile.
    "$python" -m compileall -qq -j 0 -x '/(tests?|idlelib)/' "$prefix"/env/lib/python3.?? || true
}

# Sets `installer` to the first of these programs that is on the path.
find_installer() {
    installer=$(command -v micromamba || command -v mamba || command -v conda) && return
    say "none of micromamba, mamba and conda is on the path, so PETSc must be compiled."
    say "With one of them, setting up takes a few minutes and needs no root."
    return 1
}

# Sets `status` to other than 0 if the packages cannot be had.
fetch_from_conda() {
    say "setting up Firedrake in $prefix, with $installer"
    say "This takes 2 to 4 minutes, once. FIREDRAKE_MA_CACHE moves the folder."
    try_stage conda_packages "[1/4] PETSc, MPI and compilers from conda-forge"
    [ $status -eq 0 ] && return
    # The shell's status for a program that a signal has ended.
    [ $status -le 128 ] || give_up conda_packages
    tail -n 5 "$log" >&2
    say "conda-forge's packages cannot be had (the log is $log), so PETSc must be compiled."
}

build_on_conda() {
    unset PYTHONPATH CFLAGS CXXFLAGS LDFLAGS
    activate "$prefix"
    export CC=mpicc CXX=mpicxx FC=mpifort
    stage build_tools "[2/4] Python's build tools"
    side_by_side h5py "[3/4] compiling h5py" firedrake_wheel "[3/4] compiling Firedrake"
    stage firedrake "[4/4] Firedrake's and the project's packages"
}
