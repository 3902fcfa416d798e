"""What a VRT is made of, and what its members make of the meaning of its bands."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from lxml import etree

from .._errors import InputError
from .._geo.units import metres_in
from .._options import MOSAIC
from .scaling import Scaling, unknown_scale

_NAMES = ("sourcefilename", "sourcedataset")
_RAW = "vrtrawrasterband"


class MemberBand(NamedTuple):
    """One band of a member, as one band of the VRT uses it."""

    file: str
    band: int
    change: tuple[float, float] | None
    """The ratio and offset applied to its values; None for a table or a function."""
    drops_nodata: bool
    """Whether the VRT is told to treat the member's nodata as void."""


class Vrt:
    """The XML of a VRT. `name` is its path, from which its members' paths may be counted."""

    def __init__(self, text: str, name: str) -> None:
        parser = etree.XMLParser(resolve_entities=False, huge_tree=True)
        self._root = etree.fromstring(text.encode(), parser)
        self._folder = os.path.dirname(os.path.realpath(name) if os.path.islink(name) else name)

    def files(self) -> Iterator[tuple[str, bool]]:
        """Each that is named anywhere, and whether it is a raster and not bare bytes."""
        for element in self._root.iter(etree.Element):
            if str(element.tag).lower() in _NAMES and element.text:
                parent = element.getparent()
                raw = parent is not None and parent.get("subClass", "").lower() == _RAW
                yield self._path(element), not raw

    def _path(self, element: Any) -> str:
        name: str = element.text
        if element.get("relativeToVRT", element.get("relativetoVRT")) != "1":
            return name
        driver, colon, rest = name.partition(":")
        if colon and driver.isupper() and len(driver) > 1:  # a subdataset
            if rest.startswith('"'):
                return f'{driver}:"{os.path.join(self._folder, rest[1:])}'
            number, _, file = rest.partition(":")
            if number.isdigit():
                return f"{driver}:{number}:{os.path.join(self._folder, file)}"
            return f"{driver}:{os.path.join(self._folder, rest)}"
        return os.path.join(self._folder, name)

    def member_bands(self, band: int) -> list[MemberBand]:
        """Those that the VRT's band of this number, from 1, is made of."""
        if (warp := self._root.find("GDALWarpOptions")) is not None:
            file = warp.find("SourceDataset")
            mappings = warp.findall(f"BandList/BandMapping[@dst='{band}']")
            return [
                MemberBand(self._path(file), int(m.get("src", band)), (1, 0), len(m) > 0)
                for m in (mappings if file is not None else ())
            ]
        if self._root.get("subClass"):  # pansharpened or processed
            return [MemberBand(file, 1, None, True) for file, raster in self.files() if raster]
        element = self._root.findall("VRTRasterBand")[band - 1]
        computed = element.find("PixelFunctionType") is not None
        return [
            self._part(source, computed)
            for source in element.iterchildren(etree.Element)
            if str(source.tag).endswith("Source") and source.findtext("SourceBand", "1").isdigit()
        ]

    def _part(self, source: Any, computed: bool) -> MemberBand:
        opaque = computed or any(source.find(tag) is not None for tag in ("LUT", "Exponent"))
        ratio, offset = source.findtext("ScaleRatio", "1"), source.findtext("ScaleOffset", "0")
        file = source.find(".//SourceFilename")
        return MemberBand(
            "" if file is None else self._path(file),
            int(source.findtext("SourceBand", "1")),
            None if opaque else (float(ratio), float(offset)),
            source.find("NODATA") is not None or source.findtext("UseMaskBand") == "true",
        )

    def leaves_gaps(self) -> bool:
        """Whether some pixels may come from no member."""
        if self._root.find("GDALWarpOptions") is not None:
            return self._root.find(".//ReprojectTransformer") is not None
        if any(part.drops_nodata for part in self.member_bands(1)):
            return True
        boxes = self._root.findall("VRTRasterBand[1]/*/DstRect")
        covered = sum(float(box.get("xSize", 0)) * float(box.get("ySize", 0)) for box in boxes)
        width, height = (int(self._root.get(f"raster{axis}Size", 0)) for axis in "XY")
        return bool(boxes) and covered < width * height


def scaling_through_vrt(part: MemberBand, member: Scaling) -> Scaling:
    """The meaning of a member's values, once the VRT has changed them."""
    if part.change == (1, 0):
        return member
    length = _unit_length(member)
    if _are_close(part.change, (member.scale, member.offset)):
        return replace(member, scale=1.0, offset=0.0)
    in_metres = Scaling(unit="m", vertical=member.vertical and member.vertical.in_metres())
    if length and _are_close(part.change, (member.scale * length, member.offset * length)):
        return replace(in_metres, doubt=member.doubt)
    if not member.scaled and length == 1:  # whatever is done to plain values is deliberate
        return replace(member, unit="")
    return Scaling(
        vertical=in_metres.vertical, doubt=unknown_scale(f"it rescales its member {part.file}")
    )


def join_scalings(name: str, stated: Scaling, members: Sequence[tuple[str, Scaling]]) -> Scaling:
    """The meaning of a band, from what the VRT states and what its members do.

    Vertical datums are compared later, by whoever needs heights.
    """
    if not members:
        return stated
    _require_alike(name, members)
    first_name, first = members[0]
    if _contradicts(stated, first):
        reason = f"it has {_describe(stated)}, but its member {first_name} has {_describe(first)}"
        return replace(stated, doubt=unknown_scale(reason))
    doubt = next((member.doubt for _, member in members if member.doubt), None)
    steps = stated if stated.scaled else first
    unit = first.unit or stated.unit
    if not unit and first.vertical and stated.vertical and _unit_length(first):
        unit = f"{_unit_length(first)!r} m"
    return Scaling(steps.scale, steps.offset, unit, stated.vertical or first.vertical, doubt)


def _require_alike(name: str, members: Sequence[tuple[str, Scaling]]) -> None:
    first_name, first = members[0]
    for other_name, other in members[1:]:
        if not (_same_steps(first, other) and _same_unit(first, other)):
            raise InputError(
                f"{name} joins values that mean different things: {first_name} has "
                f"{_describe(first)}, and {other_name} has {_describe(other)}; give the members "
                "themselves, as " + MOSAIC + ", or leave one out."
            )


def _contradicts(stated: Scaling, member: Scaling) -> bool:
    if stated.scaled and member.scaled and not _same_steps(stated, member):
        return True
    # A VRT copies the "metre" that GDAL reports, also of keys that say feet.
    if stated.unit == "metre" and member.unit[:1].isdigit():
        return False
    both_name_a_unit = stated.unit and (member.unit or member.vertical)
    return bool(both_name_a_unit) and not _same_unit(stated, member)


def _same_unit(first: Scaling, second: Scaling) -> bool:
    return _are_close([_unit_length(first)], [_unit_length(second)])


def _unit_length(scaling: Scaling) -> float | None:
    if scaling.unit:
        return metres_in(scaling.unit)
    return scaling.vertical.metres if scaling.vertical else 1.0


def _same_steps(first: Scaling, second: Scaling) -> bool:
    return _are_close((first.scale, first.offset), (second.scale, second.offset))


def _are_close(first: Sequence[float | None] | None, second: Sequence[float | None]) -> bool:
    """To the six digits that GDAL writes of a ratio."""
    return first is not None and all(
        math.isclose(a or 0, b or 0, rel_tol=1e-5) for a, b in zip(first, second, strict=True)
    )


def _describe(scaling: Scaling) -> str:
    length = _unit_length(scaling)
    unit = repr(scaling.unit) if length is None else f"{length:g} m"
    return f"scale {scaling.scale:g}, offset {scaling.offset:g} and unit {unit}"
