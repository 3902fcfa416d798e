"""The profile for NATO AGeoP-11.3 Edition A Version 1.

It lays its own rows over the tables of DGIWG-108, adds rules on the record, the nodata and the
datum, and drops three warnings of DGIWG-108 that its own rules replace.
"""

import functools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from pyproj import CRS
from pyproj.crs import CoordinateOperation  # type: ignore[attr-defined]
from pyproj.exceptions import CRSError

from .._conformance.attachments import attachments, records
from .._conformance.image import Image, coverage_of, rsid_of
from .._conformance.profile import Conventions, Profile
from .._conformance.rule import Problem, Rule, rule
from .._conformance.table import ValueCheck, forbidden, one_of, optional, required
from .._conformance.tiff import GEOTIFF_1_0
from .._dgiwg108 import georeference as dgiwg_georeference
from .._dgiwg108 import metadata as dgiwg_metadata
from .._dgiwg108 import profile as dgiwg108
from .._dgiwg108 import raster as dgiwg_raster
from .._dgiwg108.georeference import reprojection_fix
from .._dgiwg108.marking import security_call
from .._fixes import Fix, worded
from .._geo.epsg import UTM_AND_UPS, WGS84, WORLD_MERCATOR, EpsgCrs
from .._geo.keys import Key
from .._iso import contents
from .._iso.record import uuid_in
from .._options import (
    BIND,
    CLASSIFICATION_SYSTEM,
    FROM_RASTER,
    FROM_RASTER_STORE_AS,
    GEOTIFF_VERSION,
    METADATA,
    NEW_RSID,
    NODATA,
    QUALITY_OF,
    RECORD_FLAGS,
    RELEASABLE_TO,
    VALUE_RANGE,
)
from .._pixels.nodata import number_text
from .._tiff.tags import Compression, Photometric, Tag

_COMPRESSION = required(
    Tag.COMPRESSION,
    one_of(Compression.NONE, Compression.LZW, Compression.JPEG, Compression.DEFLATE),
)
_PALETTE_RULES = {
    "nato.tag.photometric-interpretation": Tag.PHOTOMETRIC_INTERPRETATION,
    "nato.tag.color-map": Tag.COLOR_MAP,
}
_TERRESTRIAL_FRAME = re.compile(r"ETRS89|[EI]TRF\d|IG[Sb]\d")

_EXPAND = Fix(
    "for a quality mask, give the UUID of its image with ",
    QUALITY_OF,
    "; expand any other palette to RGB, as ",
    FROM_RASTER,
    " does",
)
_AS_IMAGERY = Fix(
    "give uint8 or uint16 imagery, as ",
    FROM_RASTER_STORE_AS("uint16"),
    " makes it; for fractions or negative values, add ",
    VALUE_RANGE(worded("(low, high)", "LOW,HIGH")),
)
_USE_ESM = "write elevation and gridded data under the 'esm' or 'dgiwg108' profile"
_GIVE_A_UUID = worded(
    "give .identifier(rsid) a UUID, or leave it out to have one made",
    "give it a UUID, as the repair command can",
    convert="write the file with convert, which makes a UUID",
    repair=Fix("give ", NEW_RSID),
)
_USE_GEOTIFF_1_0 = Fix(
    worded("write it with .georeference(crs, ...) and ", "georeference it, and use "),
    GEOTIFF_VERSION("1.0"),
)
_ADD_A_RECORD_FLAGS = Fix("add ", RECORD_FLAGS, ", or give an ISO record with ", METADATA("FILE"))
_ADD_A_RECORD = worded(
    "add .metadata(gp.Metadata(...)), or give an ISO record with .metadata(xml, bind=True)",
    "give the repair command an ISO record, or have it generate one",
    convert=_ADD_A_RECORD_FLAGS,
    repair=_ADD_A_RECORD_FLAGS,
)
_STATE_THE_CLASSIFICATION = Fix(
    "state the classification, as in ",
    security_call("unclassified", CLASSIFICATION_SYSTEM("NATO")),
    ", with any ",
    RELEASABLE_TO.spelt("releasable_to"),
    "; into given XML, with ",
    BIND,
)
_NO_NODATA = worded(".nodata(None)", "no nodata", convert=NODATA(None))

TAGS = (
    dgiwg108.TAGS.narrowed(
        "nato",
        "AGeoP-11.3 Requirement 4",
        required(
            Tag.PHOTOMETRIC_INTERPRETATION,
            one_of(Photometric.GREY, Photometric.RGB, Photometric.YCBCR),
            fix=_EXPAND,
        ),
        forbidden(Tag.COLOR_MAP, fix=_EXPAND),
    )
    .narrowed("nato", "AGeoP-11.3 Requirement 5", _COMPRESSION)
    .narrowed(
        "nato",
        "AGeoP-11.3 Requirement 8, Table A.1",
        required(Tag.BITS_PER_SAMPLE, one_of(1, 8, 16), fix=_AS_IMAGERY),
        optional(Tag.SAMPLE_FORMAT, one_of(1), fix=Fix(_AS_IMAGERY, "; ", _USE_ESM)),
        required(
            Tag.TIFF_RSID,
            ValueCheck("a UUID", lambda entry: uuid_in(entry.text) is not None),
            fix=_GIVE_A_UUID,
        ),
    )
    .narrowed(
        "nato",
        "AGeoP-11.3 Requirement 9, Table A.4",
        required(
            Tag.GEO_KEY_DIRECTORY,
            GEOTIFF_1_0,
            fix=_USE_GEOTIFF_1_0,
        ),
    )
)
MASK_TAGS = dgiwg108.MASK_TAGS.narrowed("nato", "AGeoP-11.3 Requirement 5", _COMPRESSION)
KEYS = dgiwg108.KEYS.narrowed(
    "nato", "AGeoP-11.3 Requirement 1", forbidden(Key.VERTICAL_CS_TYPE, fix=_USE_ESM)
)


@rule("nato.metadata", clause="AGeoP-11.3 Requirement 2")
def has_metadata(image: Image) -> Iterator[Problem]:
    """An ISO record is embedded in the file, or lies beside it."""
    if not records(image):
        instead = "XML that is not an ISO record" if attachments(image) else "no metadata"
        yield Problem(f"The file has {instead}, embedded or beside it", _ADD_A_RECORD)


@rule("nato.binding", clause="AGeoP-11.3 Requirement 3")
def binding(image: Image) -> Iterator[Problem]:
    """One of the resource's identifiers in the record is the file's RSID."""
    rsid = rsid_of(image)
    iso_records = records(image)
    if rsid and iso_records and not any(record.binds(rsid) for record in iso_records):
        codes = ", ".join(repr(code[:80]) for code in iso_records[0].identifiers[:4]) or "nothing"
        yield Problem(
            f"TIFF_RSID is {rsid[:80]!r}, but the record's citation identifies {codes}",
            "write this file's RSID into a copy of the record with " + BIND,
        )


@rule("nato.security-statement", clause="DGIWG-108 §8", severity="warning")
def security_statement(image: Image) -> Iterator[Problem]:
    """The record states the data's classification, even if that is unclassified."""
    iso_records = records(image)
    if iso_records and not any(record.marking and record.marking.level for record in iso_records):
        yield Problem(
            "The record has no security or releasability statement, which NATO requires",
            _STATE_THE_CLASSIFICATION,
        )


@rule("nato.record-extent", clause="AGeoP-11.3 Requirement 2", severity="warning")
def record_extent(image: Image) -> Iterator[Problem]:
    """The record states the geographic extent of the data."""
    iso_records = records(image)
    if not iso_records or any(map(contents.states_an_extent, iso_records)):
        return
    coverage = coverage_of(image)
    if coverage and coverage.extent:  # else the georeferencing is at fault, and its rules say so
        yield Problem(
            "The record has no geographic extent, so a catalogue cannot find the data by its place",
            "write this file's extent into a copy of it with " + BIND,
        )


@rule("nato.record-crs", clause="AGeoP-11.3 Requirement 2", severity="warning")
def record_crs(image: Image) -> Iterator[Problem]:
    """The record states the CRS of the data."""
    iso_records = records(image)
    if not iso_records or any(contents.states_a_crs(record.root) for record in iso_records):
        return
    if coverage := coverage_of(image):
        yield Problem(
            f"The record has no referenceSystemInfo that names its CRS, EPSG:{coverage.crs.code}",
            dgiwg_metadata.CORRECT_OR_GENERATE,
        )


def _sparing_quality_masks(nato_rule: Rule) -> Rule:
    """Makes a rule that forbids palettes judge a quality mask as DGIWG-108 does."""
    if (tag := _PALETTE_RULES.get(nato_rule.id)) is None:
        return nato_rule

    def check(image: Image) -> Iterable[Problem]:
        has_palette = image.photometric is Photometric.PALETTE
        is_spared = has_palette and any(map(contents.is_a_quality_mask, records(image)))
        return (dgiwg108.TAGS if is_spared else TAGS).rows[tag].check(image)

    summary = nato_rule.summary.rstrip(".") + ". A quality mask may have a palette."
    return replace(nato_rule, check=check, summary=summary, _only_with=None)


nodata_with_jpeg = replace(
    dgiwg_raster.nodata_with_jpeg,
    id="nato.nodata-with-jpeg",
    clause="AGeoP-11.3 §2.3(c) note 3",
    severity="error",
)


@rule("nato.nodata-with-mask", clause="AGeoP-11.3 Requirement 6, note 4")
def nodata_with_mask(image: Image) -> Iterator[Problem]:
    """Beside a mask, nodata is 0."""
    if image.mask is not None and image.nodata not in (None, 0):
        yield Problem(
            f"GDAL_NODATA is {number_text(image.nodata or 0)}, but must be 0 beside a mask",
            Fix("use ", NODATA(0), " or ", _NO_NODATA),
        )


@rule("nato.datum", clause="AGeoP-11.3 Requirement 7")
def datum(image: Image) -> Iterator[Problem]:
    """The datum is WGS 84, or a frame of the ITRS or of ETRS89."""
    crs = image.crs
    if crs is not None and not crs.on_wgs84 and not _on_a_terrestrial_frame(crs):
        yield Problem(
            f"EPSG:{crs.code} is based on {crs.datum}; the profile requires WGS 84",
            reprojection_fix(image),
        )


def _on_a_terrestrial_frame(crs: EpsgCrs) -> bool:
    return _TERRESTRIAL_FRAME.match(crs.datum) is not None or _realises_etrs89(crs.code)


@functools.lru_cache(maxsize=64)
def _realises_etrs89(code: int) -> bool:
    """Whether EPSG takes a national frame, such as SWEREF99, to ETRS89 without any shift."""
    base = CRS.from_epsg(code).geodetic_crs
    if base is None or base.ellipsoid is None or base.ellipsoid.name != "GRS 1980":
        return False
    name = f"{base.name} to ETRS89 (1)"
    try:
        step = CoordinateOperation.from_name(
            name,
            coordinate_operation_type="OTHER_COORDINATE_OPERATION",
        )
    except CRSError:
        return False
    return step.name == name and not any(parameter.value for parameter in step.params)


@rule("nato.equivalent-datum", clause="AGeoP-11.3 Requirement 7", severity="warning")
def equivalent_datum(image: Image) -> Iterator[Problem]:
    """A frame of the ITRS or of ETRS89 stands for WGS 84 only as far as AGeoP-21 allows."""
    if image.crs is not None and not image.crs.on_wgs84 and _on_a_terrestrial_frame(image.crs):
        yield Problem(
            f"EPSG:{image.crs.code} is based on {image.crs.datum}, which is allowed only if "
            "AGeoP-21 counts it as equivalent to WGS 84",
            "check AGeoP-21 §D.2.2, or " + reprojection_fix(image),
        )


@rule("nato.projection", clause="AGeoP-11.3 Requirement 7", severity="warning")
def projection(image: Image) -> Iterator[Problem]:
    """The CRS is UTM, UPS, World Mercator or EPSG:4326; any other must conform to AGeoP-21."""
    crs = image.crs
    if crs and crs.on_wgs84 and crs.code not in UTM_AND_UPS | {WGS84, WORLD_MERCATOR}:
        yield Problem(
            f"EPSG:{crs.code} ({crs.name}) is allowed only if it conforms to AGeoP-21",
            "check AGeoP-21, or " + reprojection_fix(image),
        )


@rule("nato.angular-units", clause="AGeoP-11.3 Table A.4", severity="warning")
def angular_units(image: Image) -> Iterator[Problem]:
    """GeogAngularUnitsGeoKey is not in the profile's table."""
    if Key.GEOG_ANGULAR_UNITS in image.keys:
        yield Problem("GeogAngularUnitsGeoKey (2054) is present, but unlisted", "leave it out")


_RULES = dgiwg108.family_rules(
    TAGS,
    MASK_TAGS,
    KEYS,
    has_metadata,
    binding,
    security_statement,
    record_extent,
    record_crs,
    nodata_with_jpeg,
    nodata_with_mask,
    datum,
    equivalent_datum,
    projection,
    angular_units,
    without=(
        dgiwg_raster.nodata_with_jpeg,
        dgiwg_georeference.crs_registry,
        dgiwg_metadata.iso_record,
    ),
)

NATO = Profile(
    "nato",
    "NATO AGeoP-11.3",
    tuple(map(_sparing_quality_masks, _RULES)),
    Conventions(
        omitted_keys=frozenset({Key.GEOG_ANGULAR_UNITS}),
        elevation_version="1.0",
        metadata_standard=(
            "STANAG 2586 - NATO Geospatial Metadata Profile (NGMP)",
            "Edition 2",
        ),
        always_rsid=True,
        has_palettes=False,
        holds_heights=False,
        nodata_beside_mask=0,
    ),
    _classes=dgiwg108.conformance_classes,
    _notes=dgiwg108.notes,
    _standard=dgiwg108.Dgiwg108Standard(),
)
