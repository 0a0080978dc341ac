"""Finds OSRM's programs and the other parts of the extra `osrm`, or says how to install them."""

import importlib.util
import os
import shlex
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from etafast.errors import InputError

_INSTALL_EXTRA = "pip install '.[osrm]'"


@dataclass(frozen=True)
class Installation:
    """The folder of OSRM's programs, and the path of its profile for cars."""

    programs: Path
    profile: Path


def find_osrm() -> Installation:
    """Looks in ETAFAST_OSRM if that is set. Otherwise it looks for OSRM's wheel, and then on the PATH."""
    named = os.environ.get("ETAFAST_OSRM")
    for prefix in [Path(named).absolute()] if named else _prefixes():
        for profiles in ("share/profiles", "share/osrm/profiles"):
            if (prefix / "bin/osrm-routed").is_file() and (prefix / profiles / "car.lua").is_file():
                return Installation(prefix / "bin", prefix / profiles / "car.lua")
    where = f" in {named}, which ETAFAST_OSRM names" if named else ""
    raise InputError(
        f"OSRM is not installed{where}. Give `osrm` the URL of a server, or install the extra osrm by "
        f"running this in a clone of etafast:\n    {_advice()}"
    )


def import_extra(name: str) -> ModuleType:
    """Returns a module that comes with the extra `osrm`."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"a map needs the extra osrm, for {name}. In a clone of etafast, run:\n    {_advice()}"
        ) from None


def _prefixes() -> list[Path]:
    wheel, program = importlib.util.find_spec("osrm"), shutil.which("osrm-routed")
    return [
        *map(Path, (wheel and wheel.submodule_search_locations) or []),
        Path(sys.prefix, "osrm", "osrm"),
        *([Path(program).resolve().parents[1]] if program else []),
    ]


def _advice() -> str:
    if sys.version_info >= (3, 12):
        return _INSTALL_EXTRA
    # OSRM's wheel is tagged for Python 3.12, but the programs in it need no Python.
    target = shlex.quote(os.path.join(sys.prefix, "osrm"))
    return (
        f"{_INSTALL_EXTRA}\n"
        f"    pip install osrm-bindings --python-version 3.12 --only-binary :all: --no-deps --target {target}"
    )
