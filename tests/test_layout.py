"""Imports run down the floors only, and form no cycle."""

import ast
import re
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

from packaging.requirements import Requirement

import tagbayes

PACKAGE = Path(tagbayes.__file__).parent
FLOORS = {"data": 1, "kernels": 1, "components": 2, "inference": 3, "results": 3, "models": 4}
FLOORS |= {"studies": 5, "reporting": 6, "cli": 7, "extend": 7, "__main__": 7}


def modules_of(node):
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if PACKAGE.parent.joinpath(*node.module.split(".")).is_dir():
        return [f"{node.module}.{alias.name}" for alias in node.names]
    return [node.module]


def statements(node, inside_functions):
    """Yield the imports that run, which those for the type checker do not."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import | ast.ImportFrom):
            yield child
        elif not (
            (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING")
            or (isinstance(child, ast.FunctionDef) and not inside_functions)
        ):
            yield from statements(child, inside_functions)


def imports(inside_functions):
    found = {}
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        nodes = statements(ast.parse(path.read_text(encoding="utf-8")), inside_functions)
        found[name] = {m for node in nodes for m in modules_of(node) if m.startswith("tagbayes.")}
    return found


def floor(module):
    return FLOORS.get(module.split(".")[1], 0)


def upward(found):
    return {module for module, used in found.items() for i in used if floor(i) > floor(module)}


def test_imports_at_load_time_run_down_the_floors_and_form_no_cycle():
    found = imports(inside_functions=False)
    assert upward(found) == set()
    assert set(TopologicalSorter(found).static_order()) >= set(found)


def test_only_the_conveniences_of_results_import_upward():
    assert upward(imports(inside_functions=True)) == {"tagbayes.results.conveniences"}


def test_only_models_ask_what_kind_a_model_is():
    asks = re.compile(r"""\["kind"\] *(==|!=|in )|model\.kind *(==|!=|in )""")
    above = (
        p
        for f in ("inference", "results", "studies", "reporting")
        for p in (PACKAGE / f).rglob("*.py")
        if p.parent.name != "migrations"  # what an old file left unsaid depends on its kind
    )
    asking = {p.name for p in above if asks.search(p.read_text(encoding="utf-8"))}
    assert not asking


def test_every_public_name_exists():
    assert all(getattr(tagbayes, name) for name in tagbayes.__all__)


def test_the_libraries_have_the_floors_that_the_code_needs():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    allowed = {each.name: each.specifier for each in map(Requirement, project["dependencies"])}
    failing = {"arviz-stats": "1.3.2", "chardet": "5.2", "pydantic": "2.9.2"}
    assert not [name for name, version in failing.items() if version in allowed[name]]
