"""Imports run down the floors only, and form no cycle."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import tagbayes

PACKAGE = Path(tagbayes.__file__).parent
FLOORS = {"data": 1, "components": 2, "inference": 3, "results": 3, "models": 4}
FLOORS |= {"studies": 5, "reporting": 6, "cli": 7, "__main__": 7}


def modules_of(node):
    if PACKAGE.parent.joinpath(*node.module.split(".")).is_dir():
        return [f"{node.module}.{alias.name}" for alias in node.names]
    return [node.module]


def load_time_imports():
    imports = {}
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        nodes = [n for n in ast.parse(path.read_text()).body if isinstance(n, ast.ImportFrom)]
        ours = [node for node in nodes if node.module.startswith("tagbayes.")]
        imports[name] = {module for node in ours for module in modules_of(node)}
    return imports


def floor(module):
    return FLOORS.get(module.split(".")[1], 0)


def test_imports_run_down_the_floors():
    imports = load_time_imports()
    assert [(m, i) for m, used in imports.items() for i in used if floor(i) > floor(m)] == []
    assert set(TopologicalSorter(imports).static_order()) == set(imports)


def test_every_public_name_exists():
    assert all(getattr(tagbayes, name) for name in tagbayes.__all__)
