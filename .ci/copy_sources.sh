# Sourced by the scripts that need a build of their own: moves to a scratch copy of the sources, removed on exit.
cd "$(dirname "${BASH_SOURCE[0]}")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mkdir "$scratch/src"
tar -c --exclude='*.so' --exclude=__pycache__ \
    setup.py pyproject.toml constraints.txt README.md LICENSE fesctl fesctl_ext hil sim tests |
    tar -x -C "$scratch/src"
cd "$scratch/src"
export PYTHONPATH="$PWD:$PWD/sim:$PWD/hil"

build_extensions() {
    python setup.py build_ext --inplace >build.log 2>&1 || { cat build.log; exit 1; }
}
