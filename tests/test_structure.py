"""The shape of the source: which way imports point, what stays private, and how kernels are written."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGE, KERNELS = ROOT / "etafast", ROOT / "csrc"
MODULES = {path: ast.parse(path.read_text()) for path in sorted(PACKAGE.rglob("*.py"))}
LAYERS = [
    *("errors", "_kernels", "_arrays", "_runtime", "_memory", "_atomic", "_sums"),
    *(
        "network",
        "trips",
        "sampling",
        "table",
        "counting",
        "covariance",
        "estimators",
        "experiments",
        "model",
    ),
    *(
        "evaluation",
        "io",
        "cluster",
        "table_counts",
        "travel_time_model",
        "live_model",
        "maps",
        "cli",
        "__main__",
    ),
]


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports(tree):
    """The dotted name of everything that a module imports from etafast, less that first word."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1:] for name in names if name.startswith("etafast."))


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def defined_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.id if isinstance(node, ast.Name) else node.attr


def test_imports_point_one_way():
    for path, tree in MODULES.items():
        for layer, *_ in imports(tree) if path != PACKAGE / "__init__.py" else ():
            if layer != "__version__":
                assert LAYERS.index(layer) <= LAYERS.index(layer_of(path)), (path, layer)


def test_only_its_command_imports_the_experiments():
    users = {
        path for path, tree in MODULES.items() if any(name[0] == "experiments" for name in imports(tree))
    }
    assert {layer_of(path) for path in users} == {"__init__", "experiments", "cli"}


def test_no_module_uses_another_packages_private_names():
    owners = {}
    for path, tree in MODULES.items():
        for name in filter(is_private, defined_names(tree)):
            owners.setdefault(name, set()).add(layer_of(path))
    trespasses = []
    for path, tree in MODULES.items():
        here = layer_of(path)
        trespasses += [
            (path, name) for name in imports(tree) if name[0] != here and any(map(is_private, name[1:]))
        ]
        used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        trespasses += [(path, name) for name in used if here not in owners.get(name, {here})]
    assert not trespasses


@pytest.mark.parametrize(
    ("pattern", "allowed"),
    [(r"#pragma omp (?!simd)|\bprange\b", ["parallel.h"]), (r"boundscheck", [])],
    ids=["threads run one way", "the sanitizer build checks all bounds"],
)
def test_kernels_keep_to(pattern, allowed):
    sources = [path for kind in ("pyx", "pxd", "h") for path in KERNELS.rglob(f"*.{kind}")]
    assert [path.name for path in sources if re.search(pattern, path.read_text())] == allowed


def test_every_header_has_a_guard():
    assert [path.name for path in KERNELS.rglob("*.h") if "\n#ifndef ETAFAST_" not in path.read_text()] == []


def test_the_map_of_the_kernels_names_each_of_them():
    text = (KERNELS / "README.md").read_text()
    assert [path.name for path in KERNELS.glob("*/*.pyx") if f"`{path.stem}`" not in text] == []


def test_every_kernel_has_a_stub():
    stubs = {path.stem for path in (PACKAGE / "_kernels").glob("*.pyi")} - {"_etafast_cython"}
    assert stubs == {path.stem for path in KERNELS.glob("*/*.pyx")}


def test_messages_outside_the_command_line_name_no_flag():
    """They name a keyword, which cli/messages.py turns into its flag."""
    words = (path.read_text() for path in MODULES if layer_of(path) == "cli")
    flags = {flag for text in words for flag in re.findall(r'"(--[a-z][a-z-]+)"', text)} | {"-column"}
    named = re.compile(
        "|".join(rf"(--\w+)?{flag}(?![\w-])" if flag[1] == "-" else rf"--\w+{flag}" for flag in flags)
    )
    found = []
    for path, tree in MODULES.items():
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree) if layer_of(path) != "cli" else ():
            if isinstance(node, ast.Constant) and node not in docstrings and named.search(str(node.value)):
                found.append((path.name, node.value))
    assert not found


def test_no_folder_is_crowded():
    """A newcomer can take in about twenty files at a glance."""
    sources = [*MODULES, *(path for kind in ("pyx", "pxd", "h") for path in KERNELS.rglob(f"*.{kind}"))]
    sizes = Counter(path.parent for path in sources if path.name != "__init__.py")
    assert {folder.name: size for folder, size in sizes.items() if size > 22} == {}
