"""What a release offered, and what it wrote, keeps working. Additions pass; removals fail."""

import json

import pytest
import surface
from support import ROOT, bands_last, gdal, pixels

import geotiff_profiles as gp

STORED = ROOT / "tests/stored"
RELEASES = sorted(STORED.glob("*/surface.json"))
PRODUCTS = sorted(path for release in RELEASES for path in release.parent.glob("*/*.tif"))
OPEN_ENDED = ("VAR_POSITIONAL", "VAR_KEYWORD")


def breaks(old, new):
    """How a call that suited the old parameters could fail, or mean something else."""
    by_name = {name: (at, kind, default) for at, (name, kind, default) in enumerate(new)}
    for at, (name, kind, default) in enumerate(old):
        if name not in by_name:
            yield f"{name} is gone"
            continue
        new_at, new_kind, new_default = by_name.pop(name)
        if kind != "KEYWORD_ONLY" and (new_at, new_kind) != (at, kind):
            yield f"{name} moved"
        if default is not None and new_default != default:
            yield f"{name} has another default"
    for name, (_, kind, default) in by_name.items():
        if default is None and kind not in OPEN_ENDED:
            yield f"{name} is new and required"


def lost_names(old, new):
    for name, was in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif isinstance(was, list):
            yield from (f"{name}: {fault}" for fault in breaks(was, new[name] or []))
        elif was is not None and was != new[name]:
            yield f"{name} has another value"


@pytest.fixture(params=RELEASES, ids=lambda path: path.parent.name)
def released(request):
    return json.loads(request.param.read_text())


def test_names_and_signatures_are_kept(released):
    assert list(lost_names(released["names"], surface.names())) == []


@pytest.mark.parametrize(("part", "now"), [("flags", surface.flags), ("rules", surface.rule_ids)])
def test_flags_and_rule_ids_are_kept(released, part, now):
    current = now()
    lost = {name: set(old) - set(current.get(name, ())) for name, old in released[part].items()}
    assert lost == {name: set() for name in lost}


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, None),
        (lambda a, b=1, c=2: 0, None),
        (lambda a, b=1: 0, "f: c is gone"),
        (lambda a, *, b=1, c=2: 0, "f: b moved"),
        (lambda a, b=5, *, c=2: 0, "f: b has another default"),
        (lambda a, b=1, *, c=2, d: 0, "f: d is new and required"),
    ],
)
def test_the_guard_tells_additions_from_breaks(now, fault):
    old = {"f": surface._parameters(lambda a, b=1, *, c=2: 0)}
    assert list(lost_names(old, {"f": surface._parameters(now)})) == [fault] * bool(fault)
    assert list(lost_names(old, {})) == ["f is gone"]


@pytest.mark.parametrize("path", PRODUCTS, ids=lambda path: str(path.relative_to(STORED)))
def test_stored_products_still_conform(path):
    assert gp.validate(path, path.parent.name, deep=True).errors == ()


def test_each_released_profile_has_a_stored_product(released):
    assert set(released["rules"]) <= {path.parent.name for path in PRODUCTS}


def test_stored_products_open_whole():
    (product,) = gp.sidd.read(STORED / "0.1.0/sidd/product.tif")
    assert (product.pixels == pixels()).all() and b"MONO8I" in product.sidd_xml
    with gdal(STORED / "0.1.0/esm/cell.tif") as dataset:
        assert (bands_last(dataset) == pixels("int16")).all()
    assert gp.esm.coverage_gml(STORED / "0.1.0/esm/cell.tif").startswith(b"<?xml")
