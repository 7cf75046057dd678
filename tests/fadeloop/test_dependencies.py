import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FROM_THE_VENDOR = {"quanser"}  # not on PyPI


def imported(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        match node:
            case ast.Import(names=names):
                yield from (each.name for each in names)
            case ast.ImportFrom(module=module, level=0):
                yield module
            case ast.Call(
                func=ast.Name(id="import_module") | ast.Attribute(attr="import_module"),
                args=[ast.Constant(value=module)],
            ):
                yield module


def normalised(requirement):
    return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


@pytest.mark.slow
def test_every_package_that_the_source_imports_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    ours = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    declared = set(map(normalised, project["project"]["dependencies"]))
    paths = [path for package in ours for path in (ROOT / package).rglob("*.py")]
    modules = {module.partition(".")[0] for path in paths for module in imported(path)}
    theirs = modules - {*ours, *sys.stdlib_module_names, *FROM_THE_VENDOR}
    providers = packages_distributions()
    assert "numpy" in theirs
    assert not {name for name in theirs if declared.isdisjoint(map(normalised, providers.get(name, [name])))}
