"""Each floor imports only from below, the engine knows no standard, and types' names differ."""

import ast
import graphlib
import os
import shutil
import subprocess
import sys
from collections import defaultdict

import pytest
from support import ROOT

from geotiff_profiles._conformance import tiff
from geotiff_profiles._conformance.profile import all_profiles

PACKAGE = ROOT / "geotiff_profiles"
NARROWS = {
    "_dgiwg108": set(),
    "_nato": {"_dgiwg108"},
    "esm": {"_dgiwg108"},
    "dged": {"_dgiwg108", "esm"},
    "sidd": set(),
    "irs": set(),
}
FLOORS = [
    "_version _errors _warnings _types _fixes _options _arguments _tiff _pixels _geo _xml",
    "_iso _marking",
    "_conformance",
    "_sources",
    "_builder _writing _reading",
    "_standard _convert _warp _series _review _repair",
    " ".join(NARROWS),
    "_cli __main__ __init__",
]
FLOOR_OF = {name: number for number, names in enumerate(FLOORS) for name in names.split()}
WRITE_NATO = """
import sys
import numpy as np
import geotiff_profiles as gp

builder = gp.GeoTiffBuilder(gp.NATO).image(np.ones((8, 8), "u1"))
builder = builder.georeference(32631, upper_left=(500_000, 5_400_000), pixel_size=1)
builder.metadata(gp.Metadata("Sheet", "Orthoimage", "Survey unit")).write("a.tif")
assert gp.validate("a.tif", "nato", deep=True).ok
print(gp.__file__, *(name for name in sys.modules if name.startswith("geotiff_profiles.")))
"""


def imports():
    """Pairs of a module and a top-level part of the package that it imports."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or item.name for item in node.names]
                assert not any(name.startswith("geotiff_profiles") for name in names), path
                if getattr(node, "level", 0) == len(parts):
                    yield from ((parts, name.split(".")[0]) for name in names)


def test_no_floor_imports_from_above():
    assert [pair for pair in imports() if FLOOR_OF[pair[1]] > FLOOR_OF[pair[0][0]]] == []


def test_a_standard_is_imported_only_by_those_that_narrow_it():
    strays = [
        (parts, used)
        for parts, used in imports()
        if used in NARROWS and parts[0] != "__init__"
        if used not in {parts[0], *NARROWS.get(parts[0], ())}
    ]
    assert strays == []


def parsed_modules():
    """Each module's tree, by the parts of its path. A package's last part is "__init__"."""
    return {
        path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
        for path in sorted(PACKAGE.rglob("*.py"))
    }


def modules_imported_by(parts, tree, modules):
    """Imports inside functions and under TYPE_CHECKING count too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = parts[: -node.level]
            if node.module:
                base += tuple(node.module.split("."))
            for item in node.names:
                candidates = [(*base, item.name), (*base, item.name, "__init__")]
                candidates += [base, (*base, "__init__")]
                yield next(name for name in candidates if name in modules)


def test_no_modules_import_each_other_in_a_circle():
    modules = parsed_modules()
    graph = graphlib.TopologicalSorter()
    for parts, tree in modules.items():
        graph.add("/".join(parts), *map("/".join, modules_imported_by(parts, tree, modules)))
    graph.prepare()  # raises a CycleError that lists the circle


def type_names(tree):
    """The classes and type aliases of a module. An alias is known by its name in CamelCase."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef):
            yield node.name
    for node in tree.body:
        if isinstance(node, ast.Assign | ast.AnnAssign):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            name = getattr(target, "id", "")
            is_variable = ast.unparse(node).partition(" = ")[2].startswith("TypeVar(")
            if name.lstrip("_")[:1].isupper() and not name.isupper() and not is_variable:
                yield name


def test_the_name_of_a_type_has_one_meaning():
    homes = defaultdict(list)
    for parts, tree in parsed_modules().items():
        for name in type_names(tree):
            homes[name.lstrip("_")].append("/".join(parts))
    assert {name: places for name, places in homes.items() if len(places) > 1} == {}


def run(folder, package, *arguments):
    environment = os.environ | {"PYTHONPATH": str(package.parent)}
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_standard_is_loaded_on_first_use(tmp_path):
    _, *modules = run(tmp_path, PACKAGE, "-c", WRITE_NATO).split()
    assert {name.split(".")[1] for name in modules} & set(NARROWS) == {"_dgiwg108", "_nato"}


def test_validating_does_not_load_the_writer(tmp_path):
    code = "import sys; from geotiff_profiles._cli import main; main(); print(*sys.modules)"
    path = ROOT / "tests/stored/0.1.0/nato/sheet.tif"
    said = run(tmp_path, PACKAGE, "-c", code, "validate", path, "--profile", "nato")
    assert "Conforms" in said and "geotiff_profiles._writing.writer" not in said


@pytest.mark.parametrize("gone", ["irs", "sidd", "esm", "dged"])
def test_nato_works_without_another_standard(tmp_path, gone):
    copy = tmp_path / "geotiff_profiles"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns(gone))
    # An editable install would lend the missing folder back.
    alone = "import sys; sys.meta_path[:] = [f for f in sys.meta_path if 'ditable' not in repr(f)]"
    assert run(tmp_path, copy, "-c", alone + WRITE_NATO).startswith(str(copy))
    command = f"{alone}; from geotiff_profiles._cli import main; sys.exit(main())"
    assert "meets dgiwg108, nato" in run(tmp_path, copy, "-c", command, "validate", "a.tif")
    listed = run(tmp_path, copy, "-c", command, "profiles").splitlines()
    assert gone not in [line.split()[0] for line in listed]
    assert "--profile" in run(tmp_path, copy, "-c", command, "convert", "--help")


def test_every_standard_has_the_rules_that_find_damage():
    needed = {"tiff.size", *(rule.id for rule in tiff.RULES)}
    assert all(needed <= {rule.id for rule in profile.rules} for profile in all_profiles())
