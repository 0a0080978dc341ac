"""The package as a whole: what it loads, which way its imports point, and its help."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import etafast as ef
from etafast.cli import COMMANDS, main

PACKAGE = Path(ef.__file__).parent
LAYERS = [
    *("errors", "_kernels", "_arrays", "_runtime", "_memory", "_atomic", "_sums"),
    *("network", "trips", "sampling", "table", "counting"),
    *("covariance", "estimators", "experiments", "model"),
    *("evaluation", "io", "cluster", "table_counts", "travel_time_model", "maps", "cli", "__main__"),
]


def test_imports_point_one_way():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("etafast."):
                assert LAYERS.index(node.module.split(".")[1]) <= LAYERS.index(layer), (path, node.module)


def test_import_loads_only_what_counting_needs():
    script = (
        "import sys, numpy, scipy.sparse; s = set(sys.modules); import etafast; print(*set(sys.modules) - s)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    outside = {name.split(".")[0] for name in loaded} - set(sys.stdlib_module_names) - {"etafast", "numpy"}
    assert not {name for name in outside if "cython" not in name}


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    assert [name for name in dir(ef) if not name.startswith("_")] == ef.__all__
    for name in ef.__all__:
        assert getattr(ef, name).__doc__, name
        assert f"`{name}" in manual, name


def test_every_compiled_module_has_a_stub():
    modules = {path.name.split(".")[0] for path in (PACKAGE / "_kernels").glob("*.so")}
    assert modules and modules == {path.stem for path in (PACKAGE / "_kernels").glob("*.pyi")}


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
