#!/bin/sh
# Builds the kernels with AddressSanitizer and UBSan in build/sanitize, beside the normal build, and runs
# the tests that reach them. Arguments go to pytest in place of those tests. Needs Linux and GCC.
set -eu
cd "$(dirname "$0")/.."
PYTHON=${PYTHON:-python3}
lib=$PWD/build/sanitize/lib

ETAFAST_SANITIZE=1 "$PYTHON" setup.py --quiet build --build-base build/sanitize --build-lib "$lib"

[ $# -gt 0 ] || set -- tests/counting tests/covariance tests/estimators tests/experiments tests/model \
    tests/io tests/maps/test_traces.py tests/test_trips.py tests/test_runtime.py

# The sanitizer must be loaded before Python, and the C++ library with it, or no dependency could throw.
LD_PRELOAD="$(${CC:-cc} -print-file-name=libasan.so) $(${CC:-cc} -print-file-name=libstdc++.so.6)"
# Python frees little at exit, so leaks are not reported.
ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1
export LD_PRELOAD ASAN_OPTIONS UBSAN_OPTIONS=print_stacktrace=1
export PYTHONMALLOC=malloc PYTHONSAFEPATH=1 PYTHONPATH="$lib"

"$PYTHON" -c "import etafast; assert etafast.__file__.startswith('$lib'), etafast.__file__"
# A report goes to file descriptor 2 and ends the process, so pytest must not hold it back.
exec "$PYTHON" -m pytest --capture=sys --override-ini "pythonpath=build/sanitize/lib ." "$@"
