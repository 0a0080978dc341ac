#!/bin/sh
# Installs OSRM's own wheel for the Python that PYTHON names. The wheel is tagged for Python 3.12 and later, but
# its programs need no Python, so beside 3.11 it goes into a folder of the environment that etafast looks in.
set -eu
PYTHON=${PYTHON:-python3}
wheel=$("$PYTHON" -c '
import sys, tomllib
extra = tomllib.load(open(sys.argv[1], "rb"))["project"]["optional-dependencies"]["osrm"]
print(next(line for line in extra if line.startswith("osrm-bindings")).partition(";")[0])
' "$(dirname "$0")/../pyproject.toml")
if "$PYTHON" -c 'import sys; sys.exit(sys.version_info >= (3, 12))'; then
    set -- --python-version 3.12 --upgrade --target "$("$PYTHON" -c 'import sys; print(sys.prefix)')/osrm"
fi
log=$("$PYTHON" -m pip install --quiet --only-binary :all: --no-deps "$@" "$wheel" 2>&1) && exit 0
echo "$log" >&2
# A build is known to exist for this platform, so a failure here is the network's or ours.
if [ "$(uname -sm)" = "Linux x86_64" ] && getconf GNU_LIBC_VERSION 2>/dev/null | grep -Eq ' 2\.(2[89]|[3-9][0-9])'; then
    exit 1
fi
echo "pip found no build of OSRM for $(uname -sm), so the tests that run it will be skipped." >&2
