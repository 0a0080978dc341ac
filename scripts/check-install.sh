#!/bin/sh
# Installs the last commit as a user would, in new environments outside the checkout, and runs each command.
# One route is sdist, then wheel. The other is a git URL, with a compiler that has no OpenMP.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
PYTHON=${PYTHON:-python3}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH

expect() { # what `etafast info` must say
    "$env/bin/etafast" info | grep -q "$1" || { echo "$env: etafast info does not say '$1'" >&2; exit 1; }
}

try_commands() { # solver, then any emulator to run under
    solver=$1
    shift
    rm -rf run && mkdir run && cd run
    set -- "$@" "$env/bin/python" "$env/bin/etafast"
    "$@" experiment --p 8 --exponent 2 4 --solver "$solver" --out results > table.txt
    "$@" simulate --trips 300 --out trips.csv
    "$@" count trips.csv --pairs 2 --out pairs.csv
    "$@" fit trips.csv --out town.model > summary.txt 2>&1
    "$@" predict town.model trips.csv --out etas.csv
    grep -q ",bayes,.*,$solver," results/risks.csv
    [ "$(wc -l < pairs.csv)" -gt 100 ]
    [ "$(wc -l < etas.csv)" -eq 301 ]
    cd ..
}

try_maps() { # requirement after the @
    export ETAFAST_CACHE="$env/cache"
    "$env/bin/etafast" simulate --trips 100 --osm town.osm --gps traces.csv --journeys journeys.csv
    "$env/bin/etafast" match traces.csv --osm town.osm 2>&1 | grep -q "\[osrm\]"
    "$env/bin/pip" install --quiet "etafast[osrm] @ $1"
    PYTHON=$env/bin/python sh "$root/scripts/install-osrm.sh"
    "$env/bin/etafast" match traces.csv --osm town.osm --out matched.csv
    "$env/bin/etafast" fit matched.csv --out matched.model > summary.txt 2>&1
    [ "$("$env/bin/etafast" route matched.model journeys.csv --osm town.osm | wc -l)" -eq 101 ]
    "$env/bin/etafast" export matched.model --at "Mon 08:00" --osm town.osm --out speeds.html
    grep -q OpenStreetMap speeds.html
}

check() { # name, requirement after the @
    env=$work/$1
    "$PYTHON" -m venv "$env"
    "$env/bin/pip" install --quiet "etafast @ $2"
    package=$("$env/bin/python" -c 'import etafast; print(etafast.__path__[0])')
    [ -f "$package/py.typed" ]
    for module in "$package"/_kernels/*.so; do
        name=$(basename "$module")
        [ -f "$package/_kernels/${name%%.*}.pyi" ]
        if ldd "$module" | grep -i -E 'cholmod|suitesparse'; then exit 1; fi
    done
    expect "solver: *conjugate gradients"
    try_commands cg
    if [ "$1" = wheel ] && command -v qemu-x86_64 > /dev/null && [ "$(uname -m)" = x86_64 ]; then
        try_commands cg qemu-x86_64 -cpu Nehalem
        echo "$1: works on an emulated processor without AVX"
    fi
    "$env/bin/pip" install --quiet "etafast[cholmod] @ $2"
    expect "solver: *CHOLMOD"
    try_commands cholmod
    try_maps "$2"
    echo "$1: works without SuiteSparse, and with the extras cholmod and osrm"
}

git clone --quiet "$root" source
# With no flags, `build` makes the wheel from the sdist.
"$PYTHON" -m build --outdir dist source > build.log 2>&1 || { cat build.log >&2; exit 1; }
check wheel "file://$(ls "$work"/dist/*.whl)"
export CC="$root/scripts/cc-without-openmp.sh"
# Older pips refuse a URL without a host.
check git "git+file://localhost$work/source@$(git -C source rev-parse HEAD)"
expect "built without OpenMP"
