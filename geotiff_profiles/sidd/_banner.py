"""The security banner, against every other marking of a SIDD product."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from .._conformance.attachments import faults_against, labels_and_items
from .._conformance.image import Image
from .._conformance.rule import Problem
from .._errors import InputError
from .._marking.fields import Ism, banner_and_abstract, header_marking
from .._marking.marking import Marking, read_marking
from .._marking.places import sicd_marking
from .._marking.vocabulary import rank, words
from .._tiff.tags import Tag
from .._xml.documents import Element

_FIX = "give the whole marking as banner=, or correct the XML"
_NITF_FIELDS = ("clas", "clsy", "code", "ctlh", "rel")


def banner_problems(
    image: Image, ism: Ism | None, sicds: Iterable[Marking]
) -> Iterator[tuple[bool, Problem]]:
    """Each problem, and whether it is an error."""
    if Tag.IMAGE_DESCRIPTION not in image.tags:
        return
    if (parts := banner_and_abstract(image.description)) is None:
        message = (
            f"ImageDescription is {image.description[:80]!r}, not "
            "'SECURITY BANNER: <marking> ABSTRACT: <file name>'"
        )
        fix = "have it derived from the XML by gp.sidd.builder(pixels, sidd_xml)"
        yield True, Problem(message, f"{fix}; a marking of your own goes in banner=")
        return
    if ism is None:
        return
    text, own = parts[0], read_marking(parts[0], "marking")
    if own is None:
        doubt = ", ".join(ism.not_understood)[:300]
        why = f", and none is derived from {doubt}" if doubt else ""
        yield True, Problem(f"The banner is empty{why}", _FIX)
        return
    if ism.level and rank(own.level) > rank(ism.level):
        yield True, Problem(f"The banner is {text[:200]!r}, but the XML {words(ism.level)}", _FIX)
        return
    sidd = [ism.marking.at("The SIDD XML")] if ism.marking else []
    for other in (*sidd, *sicds, *labels_and_items(image)):
        for fault in faults_against(text, own, other, other.place[0].upper() + other.place[1:]):
            yield fault.is_error, Problem(fault.message, _FIX)


def covers(banner: str, sicd: Element) -> bool:
    """Whether an image with this banner may carry this SICD, with nothing left in doubt."""
    other = sicd_marking(sicd)
    return other is None or not any(
        faults_against(banner, read_marking(banner, "marking"), other, "")
    )


def require_cover_of_nitf(securities: Iterable[Any], ism: Ism, banner: str | None) -> None:
    """`securities` are sarkit's, of the NITF's header and of each segment that is carried over."""
    text = ism.banner if banner is None else banner
    for security in securities if isinstance(text, str) else ():
        assert text is not None
        other = header_marking({name.upper(): getattr(security, name) for name in _NITF_FIELDS})
        own = read_marking(text, "marking")
        if other is None or own is None:
            continue
        if not other.parties:  # producers leave that field blank, and say it in the XML
            other = replace(other, parties=own.parties)
        if rank(other.level) > rank(own.level):
            raise InputError(
                f"The NITF is marked {other.text}, above {text!r}, so the GeoTIFF would lower "
                "the marking; correct the XML."
            )
        if any(faults_against(text, own, other, "")):
            held = " ".join(filter(None, (security.code, security.ctlh, security.rel)))
            raise InputError(
                f"The NITF's headers carry {held or other.text}, which {text!r} does not cover; "
                "give the whole marking as banner=."
            )
