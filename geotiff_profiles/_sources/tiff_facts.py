"""The facts of one image in a TIFF file, from its tags and its sidecars, without GDAL.

Where a fact is stated in several places, they count in this order:

- Position: the .aux.xml file, the model tags, a world file.
- CRS: the .aux.xml file, the GeoKeys, a .prj file. ESRI's and ERDAS's citations are understood.
- Vertical CRS: its code, the datum key, a citation, or a sidecar's compound CRS. They must agree.
- Scale: the .aux.xml file, GDAL_METADATA, then the Z terms of the model tags. Those of
  ModelTransformation, and those under a user-defined model type, are used although GDAL ignores
  them. Last comes the line that we write in the description of a scaled image.
- Nodata: the .aux.xml file, GDAL_NODATA. "-1.#INF", "1.#QNAN" and "-9999,0" are understood.
- Mask: the file's own, then a .msk file whose flags would make GDAL use it.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from pyproj import CRS

from .._conformance.image import Image
from .._errors import InputError
from .._fixes import Fix
from .._geo.crs import epsg_code, horizontal_with_shift, parse_crs, split_crs
from .._geo.epsg import WGS84
from .._geo.grid import Grid
from .._geo.transformation import Transformation
from .._geo.vertical import VerticalCrs
from .._marking.marking import REFUSED_SIDECAR
from .._marking.places import markings_in
from .._options import SOURCE_NODATA
from .._pixels.nodata import integer_range
from .._tiff.tags import Compression, Tag
from . import damage, geokeys
from .doubts import Doubt
from .facts import BandFacts, SourceFacts
from .gdal_library import is_remote
from .gdal_metadata import GdalMetadata, parse_number, read_gdal_metadata
from .position import is_at_points, read_grid, read_z_terms
from .scale_text import scalings_in_description
from .scaling import Scaling
from .sidecars import Role, Sidecars
from .vertical_keys import (
    doubt_cited_unit,
    has_vertical_keys,
    read_vertical_crs,
    read_vertical_unit,
)

_WEBP = 50001
_BEYOND_FLOAT32 = 3.41e38
_SAME_SHIFT = 1e-6  # degrees, or about a decimetre


def read_tiff_facts(
    name: str,
    image: Image,
    sidecars: Sidecars,
    more_items: Iterable[tuple[str, str]] = (),
) -> SourceFacts:
    """Never raises: what cannot be read becomes a doubt. `more_items` may hold markings too."""
    for_this_image = Sidecars(None) if image.index else sidecars  # they are about the first
    metadata = read_gdal_metadata(image.tags, for_this_image.first(Role.GDAL_METADATA))
    grid, doubts = read_grid(image, metadata, for_this_image)
    doubts += metadata.doubts
    notes = [f"No tag holds the source's {what}" for what in dict.fromkeys(metadata.not_carried)]
    if epoch := image.keys.numbers(geokeys.COORDINATE_EPOCH):
        notes.append(f"No profile has a key for the source's coordinate epoch, {epoch[0]:g}")
    whole_crs = _read_whole_crs(image, metadata, for_this_image, doubts, notes)
    vertical = _read_vertical(image, whole_crs, doubts)
    scalings = _read_scalings(image, metadata, vertical, doubts)
    nodatas = _read_nodata(image, metadata, doubts)
    record = sidecars.first(Role.RECORD)
    markings = markings_in(name, image.file.tiff.every_ifd, sidecars.documents(), more_items)
    has_tiepoints = grid is None and Tag.MODEL_TIEPOINT in image.tags
    raster_type = {"AREA_OR_POINT": "Point" if is_at_points(image) else "Area"}
    facts = SourceFacts(
        name,
        grid,
        None if whole_crs is None else _without_usual_shift(horizontal_with_shift(whole_crs), grid),
        has_control_points=metadata.has_control_points or has_tiepoints,
        bands=tuple(BandFacts.of_file(name, *band) for band in zip(scalings, nodatas, strict=True)),
        markings=markings,
        doubts=tuple(doubts),
        notes=tuple(notes),
        items=dict(metadata.items) | metadata.dataset_items | raster_type,
        tiff=image,
        sidecar_record=record.data if record else None,
        lossy=image.compression in (Compression.JPEG, _WEBP),
    )
    return with_unreadable_sidecars(facts, sidecars)


def with_unreadable_sidecars(facts: SourceFacts, sidecars: Sidecars) -> SourceFacts:
    """A sidecar that cannot be read is not an absent one: it may hold any fact, or a marking."""
    if not (unreadable := sidecars.unreadable()):
        return facts
    first = unreadable[0]
    reason = f"{first.shown} cannot be read ({first.fault})"
    # Some servers refuse every name that they lack, so the caller must be able to go on.
    if is_remote(first.name):
        fix = "allow access to it, or convert a local copy of the raster and of all its sidecars"
        doubt = Doubt("sidecar", reason, fix)
    else:
        doubt = Doubt("sidecar", reason, "make it readable", grave=True)
    marking = REFUSED_SIDECAR.at(f"{first.shown} ({first.fault})")
    return replace(facts, doubts=(doubt, *facts.doubts), markings=(*facts.markings, marking))


def read_prj(sidecars: Sidecars, doubts: list[Doubt], notes: list[str]) -> CRS | None:
    """The CRS in a .prj file, for a raster that has none of its own."""
    if (prj := sidecars.first(Role.PROJECTION)) is None:
        return None
    crs = _parse_usable_crs(prj.data.decode("utf-8-sig", "replace").strip())
    if crs is None:
        doubts.append(Doubt("crs", f"it lacks a CRS, and {prj.shown} holds none", grave=True))
    else:
        notes.append(f"The CRS ({crs.name}) is that of {prj.shown}")
    return crs


def _parse_usable_crs(text: str) -> CRS | None:
    try:
        crs = parse_crs(text)
        split_crs(crs)
    except InputError:
        return None
    return crs


def _read_whole_crs(
    image: Image, metadata: GdalMetadata, sidecars: Sidecars, doubts: list[Doubt], notes: list[str]
) -> CRS | None:
    """With any vertical part and datum shift. The .aux.xml file prevails, as in GDAL."""
    if lost_key := damage.lost_geokey(image):
        doubts += [Doubt(fact, lost_key) for fact in ("crs", "position", "vertical")]
        return None
    if metadata.crs is not None:
        if (crs := _parse_usable_crs(metadata.crs)) is None:
            doubts.append(Doubt("crs", f"its .aux.xml file gives {metadata.crs[:80]!r}"))
        return crs
    try:
        crs = geokeys.read_crs(image.keys)
        if crs is not None:
            split_crs(crs)
    except (geokeys.UnknownCrs, InputError) as reason:
        doubts.append(Doubt("crs", str(reason).rstrip(".")))
        return None
    return crs or read_prj(sidecars, doubts, notes)


def _without_usual_shift(crs: CRS, grid: Grid | None) -> CRS:
    """Many writers repeat the registry's own datum shift, which says nothing new."""
    if not crs.is_bound or grid is None or epsg_code(plain := split_crs(crs)[0]) is None:
        return crs
    point = np.array([grid.x]), np.array([grid.y])
    try:
        own, usual = (
            Transformation.between(one, CRS(WGS84), point).forward(*point) for one in (crs, plain)
        )
    except InputError:
        return crs
    return plain if np.allclose(own, usual, rtol=0, atol=_SAME_SHIFT) else crs


def _read_vertical(image: Image, whole_crs: CRS | None, doubts: list[Doubt]) -> VerticalCrs | None:
    in_keys, key_doubts = read_vertical_crs(image.keys)
    doubts += key_doubts
    in_crs = None if whole_crs is None else split_crs(whole_crs)[1]
    if in_keys and in_crs and not in_keys.only_a_label and in_keys != in_crs:
        reason = f"its GeoKeys say {in_keys.citation!r}, and its .aux.xml file {in_crs.citation!r}"
        doubts.append(Doubt("vertical", reason))
        return in_keys
    return in_crs or in_keys


def _read_scalings(
    image: Image, metadata: GdalMetadata, vertical: VerticalCrs | None, doubts: list[Doubt]
) -> list[Scaling]:
    scales = _numbers_by_band(metadata, "scale", image.samples, 1.0, doubts)
    offsets = _numbers_by_band(metadata, "offset", image.samples, 0.0, doubts)
    units = metadata.by_band("unittype", image.samples)
    scalings = [
        _with_z_terms(Scaling(scale, offset, unit or "", vertical), image, doubts)
        for scale, offset, unit in zip(scales, offsets, units, strict=True)
    ]
    if not any(scaling.unit for scaling in scalings):
        doubts += filter(None, [doubt_cited_unit(image.keys, vertical)])
    if vertical is not None or any(scaling.scaled or scaling.doubt for scaling in scalings):
        return scalings
    described = scalings_in_description(image.description, image.samples) or scalings
    return [
        replace(stated, unit=scaling.unit or stated.unit)
        for scaling, stated in zip(scalings, described, strict=True)
    ]


def _numbers_by_band(
    metadata: GdalMetadata, role: str, bands: int, default: float, doubts: list[Doubt]
) -> list[float]:
    numbers = []
    for text in metadata.by_band(role, bands):
        number = default if text is None else parse_number(text)
        if number is None:
            doubts.append(Doubt("scale", f"its {role} is {text!r:.40}, which is not a number"))
        numbers.append(default if number is None else number)
    return numbers


def _with_z_terms(scaling: Scaling, image: Image, doubts: list[Doubt]) -> Scaling:
    """Adds what the GeoKeys and the model tags say to what GDAL's metadata says."""
    z_scale, z_offset = read_z_terms(image)
    scaled_by_tags = z_scale not in (0, 1) or (z_scale == 1 and z_offset != 0)
    if not (has_vertical_keys(image.keys) or scaling.vertical):
        if not scaled_by_tags or scaling.scaled:
            return scaling
        term = f"scale {z_scale:g}" if z_scale != 1 else f"offset {z_offset:g}"
        return replace(scaling, doubt=Doubt("scale", f"it has the Z {term}, but no vertical keys"))
    if not scaling.scaled:
        scaling = replace(scaling, scale=z_scale or 1.0, offset=z_offset)
    elif scaled_by_tags and math.dist((z_scale, z_offset), (scaling.scale, scaling.offset)) > 1e-9:
        reason = f"its Z scale is {z_scale:g}, but GDAL's metadata gives {scaling.scale:g}"
        doubts.append(Doubt("scale", reason))
    in_keys = read_vertical_unit(image.keys)
    # GDAL copies the metre of an EPSG code, even where the unit's own key says feet.
    if in_keys and (not scaling.unit or (scaling.unit == "metre" and in_keys != "m")):
        return replace(scaling, unit=in_keys)
    return scaling


def _read_nodata(image: Image, metadata: GdalMetadata, doubts: list[Doubt]) -> list[float | None]:
    in_tag = image.tags.data(Tag.GDAL_NODATA).strip(b"\0 ").decode("latin-1")
    if numbers := image.tags.numbers(Tag.GDAL_NODATA):
        in_tag = repr(numbers[0])
        reason = f"its tag holds {in_tag} as a number, not as text, and GDAL ignores that"
        doubts.append(
            Doubt(
                "nodata", reason, Fix("if it marks voids, say so with ", SOURCE_NODATA(numbers[0]))
            )
        )
    values = []
    for text in (text or in_tag for text in metadata.by_band("nodata", image.samples)):
        values.append(_parse_nodata(text, image) if text else None)
        if text and values[-1] is None:
            doubts.append(Doubt("nodata", f"it is {text[:40]!r}, which is not a number"))
        elif _is_between_integers(values[-1], image):
            doubts.append(Doubt("nodata", f"it is {text[:40]}, which readers round differently"))
    return values


def _is_between_integers(nodata: float | None, image: Image) -> bool:
    if nodata is None or image.dtype is None or image.dtype.kind not in "iu":
        return False
    low, high = integer_range(image.dtype)
    return low < nodata < high and nodata != round(nodata)


def _parse_nodata(text: str, image: Image) -> float | None:
    """As in GDAL, a value far beyond single floats is infinite in them, as their voids then are."""
    value = parse_number(text)
    if value is not None and image.dtype == np.float32 and abs(value) > _BEYOND_FLOAT32:
        return math.copysign(math.inf, value)
    return value
