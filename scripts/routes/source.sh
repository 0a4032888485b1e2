# The slow route: PETSc and Firedrake compiled against Debian's packages. It needs apt.

apt_packages=(
    build-essential python3-dev python3-venv gfortran pkg-config ninja-build flex bison zlib1g-dev
    libopenmpi-dev openmpi-bin libopenblas-dev libhdf5-openmpi-dev libmumps-dev
    libscalapack-openmpi-dev libptscotch-dev libsuitesparse-dev
    libglu1-mesa libxcursor1 libxft2 libxinerama1 libxrender1 libosmesa6 libgl1 libegl1
)

system_packages() {
    "${as_root[@]}" apt-get update
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y --no-install-recommends "${missing[@]}"
}

virtual_environment() {
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed")'
    python3 -m venv --clear "$prefix/venv"
    # The setuptools that comes with Python cannot build h5py.
    pinned_pip install --upgrade pip setuptools
    pinned_pip install numpy cython wheel pybind11 pkgconfig mpi4py scipy petsctools rtree \
        firedrake-rtree hatchling
}

petsc_configure() {
    rm -rf "$prefix/source"
    mkdir -p "$prefix/source/petsc"
    cd "$prefix/source"
    pinned_pip download --no-deps --no-build-isolation --no-binary :all: petsc
    tar -xf petsc-*.tar.gz -C petsc --strip-components=1
    cd petsc
    # No hypre: Debian 12's does not compile with this PETSc.
    "$python" ./configure --prefix="$prefix/petsc" \
        --with-debugging=0 --with-shared-libraries=1 --with-fortran-bindings=0 \
        --with-c2html=0 --with-x=0 --with-cuda=0 --with-cudac=0 \
        --with-cc=mpicc --with-cxx=mpicxx --with-fc=mpif90 \
        COPTFLAGS=-O2 CXXOPTFLAGS=-O2 FOPTFLAGS=-O2 \
        --with-blaslapack-lib=-lopenblas --with-zlib=1 \
        --with-hdf5-include=/usr/include/hdf5/openmpi \
        --with-hdf5-lib="-L/usr/lib/$(gcc -print-multiarch)/hdf5/openmpi -lhdf5_hl -lhdf5" \
        --with-scalapack-lib=-lscalapack-openmpi \
        --with-mumps-include=/usr/include \
        --with-mumps-lib="-ldmumps -lzmumps -lsmumps -lcmumps -lmumps_common -lpord" \
        --with-ptscotch-include=/usr/include/scotch \
        --with-ptscotch-lib="-lptesmumps -lptscotch -lptscotcherr -lscotch" \
        --with-suitesparse-include=/usr/include/suitesparse \
        --with-suitesparse-lib="-lspqr -lumfpack -lamd -lcholmod -lklu -lsuitesparseconfig"
}

petsc_build() {
    cd "$prefix/source/petsc"
    make MAKE_NP="$(nproc)" MAKE_LOAD=99 all
    make install
}

use_petsc() {
    export PETSC_DIR=$prefix/petsc PETSC_ARCH='' CC=mpicc CXX=mpicxx
    export HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi
}

# A wheel in pip's cache may be linked to another PETSc, hence --no-cache-dir.
# The bindings are thin, and compile three times faster at -O1.
binding() {
    use_petsc
    CFLAGS="-O1 -g0" pinned_pip install --no-cache-dir --no-build-isolation --no-deps \
        --no-binary "$1" "$1"
}

h5py() { binding h5py; }

petsc4py() { binding petsc4py; }

firedrake() {
    use_petsc
    pinned_pip install libsupermesh loopy islpy decorator
    pinned_pip install --no-cache-dir --no-build-isolation firedrake
    rm -rf "$prefix/source"
}

find_missing_system_packages() {
    if ! command -v apt-get >/dev/null; then
        say "this machine has no apt, so Firedrake cannot be built here automatically."
        say "Put micromamba, mamba or conda on the path, or install and activate Firedrake yourself"
        say "(https://www.firedrakeproject.org/install.html). Then run the same command again."
        exit 1
    fi
    missing=()
    for package in "${apt_packages[@]}"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            missing+=("$package")
    done
}

build_from_source() {
    find_missing_system_packages
    say "setting up Firedrake in $prefix"
    say "This takes 10 to 15 minutes, once. FIREDRAKE_MA_CACHE moves the folder. Log: $log"
    if [ ${#missing[@]} -gt 0 ]; then
        say "apt will install: ${missing[*]}"
        as_root=()
        if [ "$(id -u)" -ne 0 ]; then
            if ! command -v sudo >/dev/null || ! { sudo -n true 2>/dev/null || sudo -v; }; then
                say "that needs root or sudo. Have those packages installed, then run this again."
                exit 1
            fi
            as_root=(sudo)
        fi
        rm -f "$prefix/stamps/system_packages"
        stage system_packages "[1/7] system packages (30 s)"
    else
        say "[1/7] system packages are all there"
    fi
    unset CC CXX PETSC_DIR PETSC_ARCH PYTHONPATH
    export PATH=$prefix/venv/bin:$PATH
    stage virtual_environment "[2/7] virtual environment (30 s)"
    stage petsc_configure "[3/7] configuring PETSc (1 min)"
    stage petsc_build "[4/7] compiling PETSc (6 min)"
    side_by_side h5py "[5/7] h5py (2 min)" petsc4py "[5/7] petsc4py (2 min)"
    stage firedrake "[6/7] Firedrake (2 min)"
}
