"""DGIWG-108 on a record that says the same as the tags."""

from collections.abc import Iterator

from .._conformance.attachments import records
from .._conformance.image import Image, coverage_of, strings_of
from .._conformance.rule import Problem, rule
from .._geo import epsg
from .._iso import contents
from .._iso.coverage import Coverage
from .._iso.record import IsoRecord, same_place
from .._pixels.nodata import number_text
from .._tiff.tags import Tag

_FEW_POINTS = 3  # along an edge; a quick look that nearly always settles it
_IN_STEP = "correct the XML, or have it generated with .metadata(gp.Metadata(...))"


@rule("dgiwg108.xml-consistency", clause="DGIWG-108 §8, §13.7", severity="warning")
def consistency(image: Image) -> Iterator[Problem]:
    """The record's RSID, CRSs, extent, grid, void value and dates agree with the tags."""
    coverage = coverage_of(image) if records(image) else None
    if coverage is None:
        return
    rsids = strings_of(image, Tag.TIFF_RSID)
    for record in records(image):
        if rsids and record.uuid and not any(map(record.binds, rsids)):
            yield Problem(
                f"The XML identifies {record.uuid}, but TIFF_RSID is {rsids[0][:80]!r}",
                "write this file's RSID into a copy of it with bind=True",
            )
        yield from _extent(record, coverage)
        for stated, actual in (
            *_systems(record, coverage),
            *_grid(record, coverage),
            *_values(record, coverage, masked=image.mask is not None),
            *_dates(record, coverage),
        ):
            yield Problem(f"The XML gives {stated}, but {actual}", _IN_STEP)


def _extent(record: IsoRecord, file: Coverage) -> Iterator[Problem]:
    rough = file.crs.extent(file.box, _FEW_POINTS) if record.boxes else None
    agrees = rough is None or any(same_place(box, rough) for box in record.boxes)
    extent = None if agrees else file.extent
    if extent and not any(same_place(box, extent) for box in record.boxes):
        yield Problem(
            f"The XML's extent is {record.boxes[0]}, but the file's is {extent}",
            "write this file's extent into a copy of it with bind=True",
        )


def _systems(record: IsoRecord, file: Coverage) -> Iterator[tuple[str, str]]:
    stated = [known for known in map(epsg.lookup, record.epsg_codes[:16]) if known]
    codes = {known.code for known in stated if known.kind in ("geographic", "projected")}
    if codes and file.crs.code not in codes:
        yield f"EPSG:{min(codes)}", f"the file is in EPSG:{file.crs.code}"
    codes = {k.code for k in stated if k.kind in ("Vertical CRS", "Geographic 3D CRS")}
    own = file.vertical and file.vertical.epsg
    if codes and own and own not in codes:
        yield f"heights in EPSG:{min(codes)}", f"the file's are in EPSG:{own}"


def _grid(record: IsoRecord, file: Coverage) -> Iterator[tuple[str, str]]:
    for axis, size in dict.fromkeys(record.sizes):
        if size != (actual := file.height if axis == "rows" else file.width):
            yield f"{size} {axis}", f"the file has {actual}"
    own = "point" if file.grid.posts else "area"
    if (stated := contents.cell_geometries(record.root)) and own not in stated:
        yield f"the cell geometry {min(stated)!r}", f"the file is PixelIs{own.title()}"


def _values(record: IsoRecord, file: Coverage, *, masked: bool) -> Iterator[tuple[str, str]]:
    bands = min(map(len, contents.band_lists(record.root)), default=0)
    if bands > file.bands:
        yield f"{bands} bands", f"the file has {file.bands}"
    # Fewer bits may be significant than are stored.
    if (bits := min(contents.bits_per_value(record.root), default=0)) > file.bits:
        yield f"{bits} bits a value", f"the file has {file.bits}"
    voids = contents.values_of(contents.void_cells(record.root))
    if voids and not any(map(file.is_nodata, voids)) and not (masked and file.nodata is None):
        own = "missing" if file.nodata is None else number_text(file.nodata)
        yield f"the void value {number_text(voids[0])}", f"GDAL_NODATA is {own}"


def _dates(record: IsoRecord, file: Coverage) -> Iterator[tuple[str, str]]:
    if file.collected is None or (period := contents.collection_period(record.root)) is None:
        return
    day, (first, last) = file.collected.date(), period
    if max((first - day).days, (day - last).days) > 1:  # the record's days may be local ones
        yield f"data of {first} to {last}", f"DateTime is on {day}"


@rule("dgiwg108.copyright", clause="DGIWG-108 §13.4", severity="warning")
def copyright_in_both(image: Image) -> Iterator[Problem]:
    """A copyright is both in the Copyright tag and in the record."""
    found = records(image)
    if not _has_notice(image):
        yield from unstated_copyright(image)
    elif found and coverage_of(image) and not any(r.has_legal_constraints for r in found):
        yield Problem(
            "The XML has no legal constraint for the Copyright tag",
            "have it added to a copy of the XML with bind=True",
        )


def unstated_copyright(image: Image) -> Iterator[Problem]:
    if not _has_notice(image) and any(record.claims_copyright for record in records(image)):
        yield Problem(
            "The XML claims a copyright, but no Copyright tag states it",
            "give the whole notice with .describe(copyright=...)",
        )


def _has_notice(image: Image) -> bool:
    return bool(strings_of(image, Tag.COPYRIGHT))


@rule("dgiwg108.use-limits", clause="DGIWG-108 §13.4, Table 1", severity="warning")
def use_limits(image: Image) -> Iterator[Problem]:
    """Data whose record restricts its use has a Copyright tag."""
    if _has_notice(image) or any(record.claims_copyright for record in records(image)):
        return
    if limits := [limit for record in records(image) for limit in contents.use_limits(record.root)]:
        yield Problem(
            f"The XML restricts the data's use ({limits[0][:80]!r}), but no Copyright tag says so",
            "state the restriction, and who claims it, with .describe(copyright=...)",
        )


RULES = (consistency, copyright_in_both, use_limits)
