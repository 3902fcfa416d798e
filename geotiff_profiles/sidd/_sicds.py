"""SIDD Volume 3 §2.5: TIFF shares nothing between images, so each IFD repeats the SICDs."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._errors import InputError
from .._xml import documents as xml
from ._banner import covers


class Holding(NamedTuple):
    """What one image of a file has."""

    banner: str
    collections: int
    """How many its SIDD says that it was made from."""
    sicds: tuple[bytes, ...]


def lacking(images: Sequence[Holding]) -> Iterator[tuple[bytes, ...]]:
    """For each image, the other images' SICDs that it must carry too.

    One with a SICD for each of its collections has its inputs. Nor can an image have been made
    from a SICD that is marked above it.
    """
    banners: dict[bytes, set[str]] = {}
    for image in images:
        for sicd in image.sicds:
            banners.setdefault(sicd, set()).add(image.banner)

    @functools.cache
    def allowed(banner: str) -> list[bytes]:
        return [sicd for sicd, held in banners.items() if banner in held or _covers(banner, sicd)]

    for image in images:
        whole = len(image.sicds) >= max(image.collections, 1)
        yield () if whole else tuple(s for s in allowed(image.banner) if s not in image.sicds)


def _covers(banner: str, sicd: bytes) -> bool:
    try:
        return covers(banner, xml.load_with_root(sicd)[1])
    except InputError:  # which sidd.xml reports
        return False
