#!/bin/sh
# Installs the system packages that the build needs and this machine lacks. Where it may not
# (ETAFAST_NO_INSTALL=1, no root) or cannot (no apt-get), it prints the command and fails.
set -eu
. "$(dirname "$0")/apt.sh"
PYTHON=${PYTHON:-python3}
CC=${CC:-cc}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

links() { # header, linker flag
    printf '#include <%s>\nint main(void) { return 0; }\n' "$1" > "$scratch/probe.c"
    for prefix in /usr /usr/local /opt/homebrew /opt/homebrew/opt/openblas "${CONDA_PREFIX:-/usr}"; do
        $CC "$scratch/probe.c" -o "$scratch/probe" -I"$prefix/include/suitesparse" -L"$prefix/lib" "$2" \
            2>/dev/null && return 0
    done
    return 1
}

missing=""
links cholmod.h -lcholmod || missing="$missing libsuitesparse-dev"
links stdlib.h -lopenblas || missing="$missing libopenblas-dev"
"$PYTHON" -c 'import ensurepip' 2>/dev/null || missing="$missing python3-venv"
[ -f "$("$PYTHON" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ] ||
    missing="$missing python3-dev"
[ -n "$missing" ] || exit 0

if has apt-get; then advice="sudo apt-get update && sudo apt-get install$missing"
elif has dnf; then advice="sudo dnf install suitesparse-devel openblas-devel python3-devel"
elif has pacman; then advice="sudo pacman -S suitesparse openblas"
elif has zypper; then advice="sudo zypper install suitesparse-devel openblas-devel python3-devel"
elif has apk; then advice="sudo apk add suitesparse-dev openblas-dev python3-dev"
elif has brew; then advice="brew install suite-sparse openblas"
else advice="conda install -c conda-forge suitesparse openblas"
fi

# shellcheck disable=SC2086
apt_install $missing && exit 0
printf 'etafast needs system packages that are missing. Run this, then make again:\n    %s\n' "$advice" >&2
exit 1
