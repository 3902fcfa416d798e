"""Checks an image's security banner against the other markings of a SIDD product.

The banner must cover the markings of the SIDD XML, of each SICD, and of the NITF that the product
came from. It also limits which SICDs an image may be given: TIFF shares nothing between images, so
each IFD repeats the SICDs (SIDD Volume 3 §2.5), but never one that is marked above it.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from .._conformance.attachments import find_marking_faults, markings_in_labels_and_items
from .._conformance.image import Image
from .._conformance.rule import Problem
from .._errors import InputError
from .._fixes import Fix
from .._marking.fields import Ism, header_marking, split_sidd_description
from .._marking.marking import Marking, read_marking
from .._marking.places import sicd_marking
from .._marking.vocabulary import rank, spell_level
from .._options import BANNER
from .._tiff.tags import Tag
from .._xml import documents as xml
from ._options import USE_BUILDER

_GIVE_BANNER = Fix("give the whole marking as ", BANNER, ", or correct the XML")
NITF_FIELDS = ("CLAS", "CLSY", "CODE", "CTLH", "REL")
NitfSecurity = dict[str, str]
"""The value of each of `NITF_FIELDS` in one header."""


def find_banner_problems(
    image: Image, ism: Ism | None, sicd_markings: Iterable[Marking]
) -> Iterator[tuple[bool, Problem]]:
    """Compares the banner with the image's other markings. Yields (is_error, problem) pairs."""
    if Tag.IMAGE_DESCRIPTION not in image.tags:
        return
    if (parts := split_sidd_description(image.description)) is None:
        message = (
            f"ImageDescription is {image.description[:80]!r}, not "
            "'SECURITY BANNER: <marking> ABSTRACT: <file name>'"
        )
        yield True, Problem(message, Fix(USE_BUILDER, "; a marking of your own goes in ", BANNER))
        return
    if ism is None:
        return
    text, _ = parts
    marking = read_marking(text, "marking")
    if marking is None:
        doubt = ", ".join(ism.not_understood)[:300]
        why = f", and none is derived from {doubt}" if doubt else ""
        yield True, Problem(f"The banner is empty{why}", _GIVE_BANNER)
        return
    if ism.level and rank(marking.level) > rank(ism.level):
        message = f"The banner is {text[:200]!r}, but the XML {spell_level(ism.level)}"
        yield True, Problem(message, _GIVE_BANNER)
        return
    sidd_markings = [ism.marking.at("The SIDD XML")] if ism.marking else []
    for other in (*sidd_markings, *sicd_markings, *markings_in_labels_and_items(image)):
        place = other.place[0].upper() + other.place[1:]
        for fault in find_marking_faults(text, marking, other, place):
            yield fault.is_error, Problem(fault.message, _GIVE_BANNER)


def require_banner_covers_nitf(
    securities: Iterable[NitfSecurity], ism: Ism, banner: str | None
) -> None:
    """Refuses a banner that would lower or lose the marking in a NITF's headers.

    `securities` are those of the file header and of each segment that is carried over.
    Without `banner`, the one derived from `ism` is judged.
    """
    text = ism.banner if banner is None else banner
    if not isinstance(text, str):  # the builder or its rules refuse that
        return
    for security in securities:
        nitf_marking = header_marking(security)
        marking = read_marking(text, "marking")
        if nitf_marking is None or marking is None:
            continue
        if not nitf_marking.parties:  # producers leave that field blank, and say it in the XML
            nitf_marking = replace(nitf_marking, parties=marking.parties)
        if rank(nitf_marking.level) > rank(marking.level):
            raise InputError(
                f"The NITF is marked {nitf_marking.text}, above {text!r}, so the GeoTIFF "
                "would lower the marking; correct the XML."
            )
        if any(find_marking_faults(text, marking, nitf_marking, "")):
            caveats = " ".join(filter(None, (security[name] for name in ("CODE", "CTLH", "REL"))))
            raise InputError(
                f"The NITF's headers carry {caveats or nitf_marking.text}, which {text!r} does "
                "not cover; give the whole marking as " + Fix(BANNER, ".")
            )


class ImageSicds(NamedTuple):
    """The SICDs of one image, and what decides whether it needs more."""

    banner: str
    collections: int
    """The number of radar collections that its SIDD XML lists."""
    sicds: tuple[bytes, ...]


def find_missing_sicds(images: Sequence[ImageSicds]) -> Iterator[tuple[bytes, ...]]:
    """Yields, for each image, the other images' SICDs that it must carry too.

    An image that has a SICD for each of its collections needs no more. And an image cannot have
    been made from a SICD that is marked above it.
    """
    banners_by_sicd: dict[bytes, set[str]] = {}
    for image in images:
        for sicd in image.sicds:
            banners_by_sicd.setdefault(sicd, set()).add(image.banner)

    @functools.cache
    def allowed_under(banner: str) -> list[bytes]:
        return [
            sicd
            for sicd, banners in banners_by_sicd.items()
            if banner in banners or _covers_sicd(banner, sicd)
        ]

    for image in images:
        if len(image.sicds) >= max(image.collections, 1):
            yield ()
        else:
            yield tuple(sicd for sicd in allowed_under(image.banner) if sicd not in image.sicds)


def _covers_sicd(banner: str, sicd: bytes) -> bool:
    """Whether an image with this banner may carry this SICD, with nothing left in doubt."""
    try:
        _, root = xml.load_with_root(sicd)
        marking = sicd_marking(root)
        if marking is None:
            return True
        return not any(find_marking_faults(banner, read_marking(banner, "marking"), marking, ""))
    except InputError:  # the rule sidd.xml reports it
        return False
