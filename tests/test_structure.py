"""The layout of the package: imports point down in no cycle, and public names are documented."""

import ast
import doctest
import runpy
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import pytest

from support.paths import ROOT

API = runpy.run_path(str(ROOT / "docs/scripts/api.py"))
LAYERS = ("market", "scenarios", "agents", "runs")
"""The packages, lowest first. Each may import itself and those before it."""


def _module_name(path: Path) -> str:
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(("gridpact", *parts)).removesuffix(".__init__")


def _imported(source: str, package: str, modules: set[str]) -> Iterator[str]:
    """Yield the modules that `source` imports, in functions and under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = package.rsplit(".", node.level - 1)[:1] if node.level else []
            base = ".".join(filter(None, [*parents, node.module]))
            for alias in node.names:
                submodule = f"{base}.{alias.name}"
                yield submodule if submodule in modules else base


@pytest.fixture(scope="module")
def imports() -> nx.DiGraph:
    """The graph with an edge from each module to every module of gridpact that it imports."""
    files = {_module_name(path): path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")}
    graph = nx.DiGraph()
    for name, path in sorted(files.items()):
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        found = _imported(path.read_text(encoding="utf-8"), package, set(files))
        graph.add_edges_from((name, other) for other in found if other in files)
    return graph


def test_imports_are_found_in_every_form():
    source = "import a.b\nif TYPE_CHECKING:\n from . import c, x\ndef f():\n from ..d import y\n"
    assert set(_imported(source, "a.p", {"a.p.c"})) == {"a.b", "a.p.c", "a.p", "a.d"}


@pytest.mark.parametrize("layer", LAYERS)
def test_there_is_no_import_cycle(imports, layer):
    cycles = [
        " -> ".join(name for name, _ in nx.find_cycle(imports.subgraph(group)))
        for group in nx.strongly_connected_components(imports)
        if len(group) > 1 and any(name.split(".")[1] == layer for name in group)
    ]
    assert not cycles, "\n".join(cycles)


def test_imports_point_down(imports):
    height = {name: LAYERS.index(name.split(".")[1]) for name in imports}
    assert imports.number_of_edges() > 0
    assert not [edge for edge in imports.edges if height[edge[0]] < height[edge[1]]]


def _docstrings(module: str) -> Iterator[tuple[str, str]]:
    """Yield each public name, method and property of `module`, with its own docstring or ""."""
    for name, value in API["public_names"](module).items():
        yield f"{module}.{name}", API["docstring"](value)
        for attribute, member in API["members"](value).items():
            yield f"{module}.{name}.{attribute}", API["docstring"](member)


EXAMPLES = {
    name: text for module in API["MODULES"] for name, text in _docstrings(module) if ">>>" in text
}


@pytest.mark.parametrize("module", API["MODULES"])
def test_every_public_name_has_a_docstring(module):
    assert [name for name, text in _docstrings(module) if not text] == []


def test_an_inherited_or_generated_docstring_does_not_count():
    class Base:
        """Documented."""

        def method(self):
            """Documented."""

    @dataclass
    class Derived(Base):
        size: int

        def method(self): ...

    assert API["docstring"](Derived) == API["docstring"](Derived.method) == ""


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_in_a_docstring_runs(name):
    """It starts in an empty folder and with no names defined, as it would for a reader."""
    example = doctest.DocTestParser().get_doctest(
        EXAMPLES[name], {"__name__": "__main__"}, name, None, 0
    )
    flags, report = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE, []
    outcome = doctest.DocTestRunner(verbose=False, optionflags=flags).run(
        example, out=report.append
    )
    assert not outcome.failed, "".join(report)


def test_the_command_starts_without_the_numerical_libraries():
    code = "import sys, gridpact.runs.cli; print({'pandas', 'numba', 'numpy'} & {*sys.modules})"
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert shown.stdout.strip() == "set()"
