"""The rules of docs/development.md that import-linter and ruff cannot state."""

import inspect
import json
import re
import sys
import tomllib
import typing
from importlib import import_module
from importlib.metadata import packages_distributions

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from tests.support import ROOT, python

grimp = pytest.importorskip(
    "grimp", reason="it needs a DLL that Wine 8 lacks", exc_type=ImportError
)

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
SOURCE = ["pmto", "problems", "evolution", "surrogates"]


@pytest.fixture(scope="module")
def graph():
    """Every import, also those inside functions and those only for types."""
    return grimp.build_graph("pmto", include_external_packages=True, cache_dir=None)


def ours(names):
    return sorted(name for name in names if name.partition(".")[0] == "pmto")


def packages(graph):
    return [name for name in ours(graph.modules) if graph.find_children(name)]


def test_no_circle_of_imports_has_more_than_five_files(graph):
    modules = np.array(ours(graph.modules))
    edges = [np.isin(modules, [*graph.find_modules_directly_imported_by(m), m]) for m in modules]
    count, labels = connected_components(np.array(edges), connection="strong")
    largest = max((modules[labels == label].tolist() for label in range(count)), key=len)
    assert len(largest) <= 5, largest


def test_at_most_ten_modules_lie_loose_in_pmto():
    assert len(list((ROOT / "pmto").glob("*.py"))) <= 10


def test_a_private_package_is_imported_through_its_init(graph):
    def is_export(importer, module):
        """grimp takes `from package import name` for the file, if one has that name too."""
        package, _, name = module.rpartition(".")
        details = graph.get_import_details(importer=importer, imported=module)
        spelt_out = any(module in each["line_contents"] for each in details)
        return not spelt_out and name in import_module(package).__all__

    bypasses = [
        (importer, module)
        for package in packages(graph)
        if "._" in package
        for module in graph.find_descendants(package)
        for importer in graph.find_modules_that_directly_import(module)
        if not f"{importer}.".startswith(f"{package}.") and not is_export(importer, module)
    ]
    assert bypasses == []


def test_every_package_is_built(graph):
    assert sorted(PROJECT["tool"]["setuptools"]["packages"]) == packages(graph)


def test_every_imported_package_is_declared(graph):
    def canonical(requirement):
        return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", requirement)[0]).lower()

    extras = PROJECT["project"]["optional-dependencies"]
    for_users = [
        each for name in extras.keys() - {"dev", "test", "benchmarks"} for each in extras[name]
    ]
    declared = set(map(canonical, PROJECT["project"]["dependencies"] + for_users))
    providers = packages_distributions()
    outside = graph.modules - set(ours(graph.modules)) - sys.stdlib_module_names
    assert "numpy" in outside
    undeclared = [m for m in outside if declared.isdisjoint(map(canonical, providers.get(m, [m])))]
    assert undeclared == []


def test_private_members_of_other_objects_are_used_at_most_forty_times():
    """This also counts the uses that the linter's settings and comments allow."""
    options = ["--isolated", "--ignore-noqa", "--no-cache", "--exit-zero", "--select=SLF001"]
    found = python("-m", "ruff", "check", *options, "--output-format=json", *SOURCE, cwd=ROOT)
    uses = [(use["filename"], use["location"]["row"]) for use in json.loads(found.stdout)]
    assert 0 < len(uses) <= 40, uses


@pytest.mark.parametrize(
    "package", ["", ".methods", ".problems", ".surrogates", ".evolution", ".plot"]
)
def test_the_types_of_every_public_signature_can_be_read(package):
    module, signatures = import_module(f"pmto{package}"), []
    for public in filter(callable, (getattr(module, name) for name in module.__all__)):
        members = inspect.getmembers(public) if inspect.isclass(public) else []
        named = [getattr(m, "fget", m) for n, m in members if n == "__init__" or n[0] != "_"]
        signatures += [public, *filter(inspect.isfunction, named)]
    own = [each for each in signatures if each.__module__.startswith("pmto")]
    hints = {each.__qualname__: typing.get_type_hints(each) for each in own}
    assert hints
    if not package:
        assert typing.Any not in hints["TaskModel.predict"].values()
