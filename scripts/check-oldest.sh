#!/bin/sh
# Builds the last commit and runs its tests with every dependency at its lower bound in pyproject.toml.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH
git clone --quiet "$root" "$work/source"
cd "$work/source"
"${PYTHON:-python3}" -m venv "$work/env"
export PATH="$work/env/bin:$PATH"
python - > "$work/oldest.txt" <<'PYTHON'
import tomllib

with open("pyproject.toml", "rb") as file:
    settings = tomllib.load(file)
extras = settings["project"]["optional-dependencies"]
needs = settings["build-system"]["requires"] + settings["project"]["dependencies"]
for requirement in needs + extras["cholmod"] + extras["dask"] + extras["test"]:
    print(requirement.replace(">=", "=="))
PYTHON
pip install --quiet wheel --requirement "$work/oldest.txt"
pip install --quiet --no-build-isolation --no-deps --editable .
PYTHON=python sh scripts/install-osrm.sh
python -m pytest "$@"
