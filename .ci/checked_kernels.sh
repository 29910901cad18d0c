#!/usr/bin/env bash
# Builds the extensions in a scratch folder with every access checked, and runs the kernels' tests on that build.
# Cython checks its memoryviews, the vector kernels check their spans, and GCC's sanitizers check all other pointers.
# Arguments go to pytest in place of the usual tests. Needs the development environment's python on PATH.
set -euo pipefail
source "$(dirname "$0")/copy_sources.sh"

sanitize="-fsanitize=address,undefined -fno-sanitize-recover=all"
CC=gcc FESCTL_BOUNDS_CHECKS=1 CFLAGS="-fwrapv $sanitize" LDFLAGS=$sanitize build_extensions

# Python itself was built without the sanitizer, so it is loaded first, with the C++ library that it hooks.
checked() {
    LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" \
        ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc python "$@"
}

# Passing would mean nothing if the tests had imported the ordinary build.
grep -q "outside a span" "$(checked -c 'from fesctl_ext import simd; print(simd.__file__)')"

[ $# -gt 0 ] || set -- tests/ext tests/detection tests/learning/test_mixture.py
# A kernel cannot raise without the GIL, so Cython reports its failed check as an unraisable exception.
checked -m pytest -q --capture=sys -W error::pytest.PytestUnraisableExceptionWarning "$@"
