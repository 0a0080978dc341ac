"""The package as a whole: what it loads, its docstrings and its help."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import etafast as ef
from etafast.cli import COMMANDS, main

PUBLIC = {name: getattr(ef, name) for name in ef.__all__}
METHODS = {
    f"{name}.{member}": method
    for name, kind in PUBLIC.items()
    if inspect.isclass(kind) and not issubclass(kind, Exception)
    for member, method in inspect.getmembers(kind, lambda m: inspect.isroutine(m) or isinstance(m, property))
    if not member.startswith("_")
}


def test_import_loads_only_what_counting_needs():
    script = "import sys, numpy; s = set(sys.modules); import etafast; print(*set(sys.modules) - s)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    outside = {name.split(".")[0] for name in loaded} - set(sys.stdlib_module_names) - {"etafast", "numpy"}
    assert not {name for name in outside if "cython" not in name}


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    assert [name for name in dir(ef) if not name.startswith("_")] == ef.__all__
    for name in ef.__all__:
        assert f"`{name}" in manual, name


def test_every_public_name_has_an_example():
    """The doctests run them."""
    assert [name for name, thing in PUBLIC.items() if ">>> " not in (thing.__doc__ or "")] == []


def test_docstrings_give_every_parameter_and_the_result():
    gaps = []
    for name, thing in (PUBLIC | METHODS).items():
        text = inspect.getdoc(thing) or ""
        if not text:
            gaps.append((name, "a docstring"))
        if isinstance(thing, property) or (inspect.isclass(thing) and issubclass(thing, Exception)):
            continue
        signature = inspect.signature(thing)
        parameters = [each for each in signature.parameters if each != "self"]
        gaps += [(name, each) for each in parameters if not re.search(rf"\b{each}\b[\w, *]*:", text)]
        gives = inspect.isroutine(thing) and signature.return_annotation not in (None, "None")
        if gives and "Returns:" not in text and "Yields:" not in text:
            gaps.append((name, "Returns:"))
    assert gaps == []


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)])
def test_help_has_an_example(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command, "--help"])
    assert " ".join(["etafast", *command]) in capsys.readouterr().out.split("example:")[1]


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"etafast {ef.__version__}\n"


def test_info(capsys, monkeypatch):
    monkeypatch.setenv("ETAFAST_VECTOR", "portable")
    assert main(["info"]) == 0
    shown = dict(map(str.strip, line.split(":", 1)) for line in capsys.readouterr().out.splitlines())
    assert (shown["vector path"], shown["solver"][:7]) == ("portable", "CHOLMOD")
    assert int(shown["threads"].split()[0]) >= 1 and shown["BLAS"]
