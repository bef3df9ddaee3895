# For the scripts that build the kernel in another way: sourcing this moves into a copy of the
# source, which is deleted on exit. $python imports that copy.
cd "$(dirname "${BASH_SOURCE[0]}")/.."
python=$(command -v "${PYTHON:-python}")
[[ $python = /* ]] || python=$PWD/$python
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cp -r setup.py pyproject.toml README.md LICENSE cython_src tlmpi analysis tests "$scratch"
cd "$scratch"
export PYTHONPATH=$scratch:$scratch/analysis

build_kernel() {
    rm -f tlmpi/*.so
    "$python" setup.py build_ext --inplace --force > build.log 2>&1 || { tail -n 40 build.log; exit 1; }
}
