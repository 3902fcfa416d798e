"""Makes the GMLCOV documents of ESM, as Appendix A of DGIWG 116-3-2 maps them.

One kind describes a single GeoTIFF, and is written beside it. The other is the tiling scheme of a
series.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING
from urllib.parse import quote

from .._geo.epsg import CRS_URI
from .._geo.grid import Box
from .._iso.coverage import Coverage
from .._pixels.nodata import integer_range
from .._xml.documents import Document
from .._xml.drafts import Draft
from .._xml.nodes import GML, XLINK, xs_double

if TYPE_CHECKING:
    from .._builder import GeoTiffBuilder


GMLCOV = "http://www.opengis.net/gmlcov/1.0"
CONFORMANCE = "http://www.opengis.net/spec/GMLCOV_geotiff-coverages/1.0/conf/geotiff-coverage"
MIME_TYPE = "image/tiff"
SEQUENCE = "+2 +1"  # the order of the values: along each row, and then down
NAMESPACES = {
    "gmlcov": GMLCOV,
    "gml": GML,
    "swe": "http://www.opengis.net/swe/2.0",
    "xlink": XLINK,
}
_MISSING = "http://www.opengis.net/def/nil/OGC/0/missing"


def with_gml_sidecar(builder: "GeoTiffBuilder") -> "GeoTiffBuilder":
    """A builder that also writes the coverage beside its GeoTIFF."""
    from .._builder import specs_of, with_spec
    from .._writing.spec import SidecarSpec

    spec = specs_of(builder)[0]
    sidecar = SidecarSpec(".gml", _make_sidecar)
    if sidecar not in spec.sidecars:
        spec = replace(spec, sidecars=(*spec.sidecars, sidecar))
    return with_spec(builder, spec)


def _make_sidecar(coverage: Coverage, name: str | None) -> bytes | None:
    if coverage.vertical is None:  # the rules will say so
        return None
    return make_coverage(coverage, file_reference(name or "")).utf8()


def make_coverage(file: Coverage, reference: str) -> Document:
    """The RectifiedGridCoverage whose range is the GeoTIFF at `reference`."""
    root = Draft.root("gmlcov:RectifiedGridCoverage", NAMESPACES, gml_id="coverage")
    srs = CRS_URI.format(file.crs.code)
    grid = file.grid.anchored(posts=True)
    _add_envelope(root, file, file.box)

    domain = root.add("gml:domainSet/gml:RectifiedGrid", gml_id="grid", dimension="2")
    limits = domain.add("gml:limits/gml:GridEnvelope")
    limits.add("gml:low", "0 0")
    limits.add("gml:high", f"{file.height - 1} {file.width - 1}")
    domain.add("gml:axisLabels", "row column")
    origin = domain.add("gml:origin/gml:Point", gml_id="origin", srsName=srs)
    origin.add("gml:pos", file.position(grid.x, grid.y))
    domain.add("gml:offsetVector", file.position(0, grid.y_per_row), srsName=srs)
    domain.add("gml:offsetVector", file.position(grid.x_per_col, 0), srsName=srs)

    data = root.add("gml:rangeSet/gml:File")
    data.add(
        "gml:rangeParameters",
        xlink_href=reference,
        xlink_role=CONFORMANCE,
        xlink_arcrole="fileReference",
    )
    data.add("gml:fileReference", reference)
    data.add("gml:fileStructure")
    data.add("gml:mimeType", MIME_TYPE)

    function = root.add("gml:coverageFunction/gml:GridFunction")
    function.add("gml:sequenceRule", "Linear", axisOrder=SEQUENCE)
    function.add("gml:startPoint", "0 0")
    _add_range_type(root, file)
    return root.document()


def make_tiling_scheme(file: Coverage, tiles: Sequence[tuple[str, Box]]) -> Document:
    """A MultiSurfaceCoverage from each tile's outline to its file's name; `file` gives the CRS."""
    root = Draft.root("gmlcov:MultiSurfaceCoverage", NAMESPACES, gml_id="tiling-scheme")
    _add_envelope(root, file, Box.around(box for _, box in tiles))
    surfaces = root.add(
        "gml:domainSet/gml:MultiSurface", gml_id="tiles", srsName=CRS_URI.format(file.crs.code)
    )
    for number, (_, (west, south, east, north)) in enumerate(tiles, 1):
        ring = [(west, south), (east, south), (east, north), (west, north), (west, south)]
        polygon = surfaces.add("gml:surfaceMember/gml:Polygon", gml_id=f"tile-{number}")
        positions = " ".join(file.position(x, y) for x, y in ring)
        polygon.add("gml:exterior/gml:LinearRing/gml:posList", positions)
    block = root.add("gml:rangeSet/gml:DataBlock")
    block.add("gml:rangeParameters")
    block.add("gml:tupleList", " ".join(file_reference(name) for name, _ in tiles))
    field = root.add("gmlcov:rangeType/swe:DataRecord/swe:field", name="file")
    field.add("swe:Text/swe:description", "The tile's GeoTIFF, relative to this document")
    return root.document()


def _add_envelope(root: Draft, file: Coverage, box: Box) -> None:
    unit = "deg" if file.crs.kind == "geographic" else "m"
    envelope = root.add(
        "gml:boundedBy/gml:Envelope",
        srsName=CRS_URI.format(file.crs.code),
        axisLabels=" ".join(file.crs.axis_labels),
        uomLabels=f"{unit} {unit}",
        srsDimension="2",
    )
    envelope.add("gml:lowerCorner", file.position(box.west, box.south))
    envelope.add("gml:upperCorner", file.position(box.east, box.north))


def _add_range_type(root: Draft, file: Coverage) -> None:
    vertical = file.vertical
    assert vertical is not None
    name = "depth" if vertical.is_depth else "height"
    field = root.add("gmlcov:rangeType/swe:DataRecord/swe:field", name=name)
    frame = CRS_URI.format(vertical.epsg) if vertical.epsg else quote(vertical.citation)
    quantity = field.add("swe:Quantity", referenceFrame=frame)
    description = f"{name.title()} ({vertical.citation})"
    if (file.z_scale, file.z_offset) != (1, 0):
        description += f": metres = stored value * {file.z_scale} + {file.z_offset}"
    quantity.add("swe:description", description)
    if file.nodata is not None:
        path = "swe:nilValues/swe:NilValues/swe:nilValue"
        quantity.add(path, xs_double(file.nodata), reason=_MISSING)
    quantity.add("swe:uom", code=unit_code(file.z_scale))
    if file.dtype.kind != "f":
        interval = "{} {}".format(*integer_range(file.dtype))
        quantity.add("swe:constraint/swe:AllowedValues/swe:interval", interval)


def file_reference(name: str) -> str:
    """A file's name, escaped for use in a URI."""
    return quote(name, errors="surrogateescape")


def unit_code(z_scale: float) -> str:
    """The UCUM unit of one stored step."""
    named = {1.0: "m", 0.1: "dm", 0.01: "cm", 0.001: "mm"}
    if z_scale in named:
        return named[z_scale]
    digits, exponent = f"{z_scale:.14e}".split("e")
    digits = digits.replace(".", "").rstrip("0")
    return f"{digits}.10*{int(exponent) - len(digits) + 1}.m"
