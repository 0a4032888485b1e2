# Where each route's environment lies, and how it is used. `scripts` names this folder's parent.

cache=${FIREDRAKE_MA_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/firedrake_ma}
[[ $cache = /* ]] || cache=$PWD/$cache
firedrake_version=$(sed -n 's/^firedrake==//p' "$scripts/pins.txt")
conda_prefix=$cache/conda-firedrake-$firedrake_version
source_prefix=$cache/firedrake-$firedrake_version
# A checkout that asks for other packages has another stamp.
ready=stamps/ready-$(cat "$scripts/../setup.cfg" "$scripts/pins.txt" | cksum | tr ' ' -)

# Prints the prefix in which Firedrake has been built, if there is one.
built_prefix() {
    local prefix
    for prefix in "$conda_prefix" "$source_prefix"; do
        if [ -e "$prefix/stamps/firedrake" ]; then
            echo "$prefix"
            return
        fi
    done
}

# activate PREFIX: set `python`, and the variables that its Firedrake needs.
activate() {
    if [ "$1" = "$conda_prefix" ]; then
        python=$1/env/bin/python
        unset VIRTUAL_ENV
        export PETSC_DIR=$1/env PYTHONNOUSERSITE=1
        # PyOP2 does not know the compilers by conda's names, and would link kernels as programs.
        export OMPI_CC=gcc OMPI_CXX=g++ OMPI_FC=gfortran
        # Ranks on one machine need neither. TCP complains where there is no network, and
        # libfabric looks for one for a second at each start.
        export OMPI_MCA_btl=${OMPI_MCA_btl-^tcp,ofi}
    else
        python=$1/venv/bin/python
        export VIRTUAL_ENV=$1/venv PETSC_DIR=$1/petsc
    fi
    export PETSC_ARCH='' PATH=${python%/*}:$PATH
}
