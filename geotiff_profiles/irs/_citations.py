"""The IRS rule on the citation keys, which must not contradict the header.

A citation is free text. So it is at fault only if it names an ellipsoid, a projection or a UTM zone
that we recognise, and does not name the header's.
"""

import math
import re
from collections.abc import Iterator

from .._conformance.image import Image
from .._conformance.rule import Problem, rule
from .._geo.keys import Key, key_name
from ._rules import USE_WRITER, usgs_crs_in
from ._usgs import ELLIPSOIDS, PROJECTIONS, ZONE_SLOT, UsgsCrs

_CITATION_KEYS = (Key.GT_CITATION, Key.GEOG_CITATION, Key.PCS_CITATION)
_SAME_AXES = 0.1  # metres, so that GRS 80 may stand for WGS 84
_LONGEST_CITATION = 2000  # characters that are searched
_UTM_ZONE = re.compile(r" (?:UTM(?: ZONE)?|UNIVERSAL TRANSVERSE MERCATOR ZONE) (\d\d?) ")

# Each name that a citation may use, and the header's mnemonic for it.
_ELLIPSOID_NAMES = {name: name for name in ELLIPSOIDS} | {
    "WGS 1984": "WGS_84",
    "World Geodetic System 1984": "WGS_84",
    "WGS 1972": "WGS_72",
    "GRS 1980": "GRS_80",
    "International 1909": "INTERNATL_1909",
    "International 1924": "INTERNATL_1909",
    "Krasovsky": "KRASSOVSKY",
    "Krassowsky": "KRASSOVSKY",
    "Airy Modified": "MODIFIED_AIRY",
    "Everest Modified": "MODIFIED_EVEREST",
    "Everest 1830 Modified": "MODIFIED_EVEREST",
}
_PROJECTION_NAMES = {projection.title: name for name, projection in PROJECTIONS.items()} | {
    "UTM": "UTM",
    "LCC": "LCC",
    "Albers": "ACEA",
}
# The other projections by which one may rightly be cited.
_ALSO_CITED_AS = {
    "UTM": ("TM",),
    "TM": ("UTM",),
    "PS": ("SG",),
    "SG": ("PS",),
    "SPCS": ("TM", "LCC", "OM", "PC"),
}


@rule("irs.citation", clause="IRS §4.3", severity="warning")
def citation(image: Image) -> Iterator[Problem]:
    """No citation names another ellipsoid, projection or UTM zone than the header does."""
    if (usgs := usgs_crs_in(image)) is None:
        return
    for key in _CITATION_KEYS:
        text = (image.keys.text(key) or "")[:_LONGEST_CITATION]
        if fact := _contradicted_fact(text, usgs):
            message = f"{key_name(key)} is {text[:80]!r}, but the header has {fact}"
            yield Problem(message, USE_WRITER)


def _contradicted_fact(text: str, usgs: UsgsCrs) -> str | None:
    """What the header says, where a citation says something else."""
    words, axes = _spaced_words(text), ELLIPSOIDS[usgs.ellipsoid]
    ellipsoids = _mnemonics_named(words, _ELLIPSOID_NAMES)
    if ellipsoids and all(math.dist(ELLIPSOIDS[name], axes) > _SAME_AXES for name in ellipsoids):
        return f"the ellipsoid {usgs.ellipsoid}"
    is_mnemonic = text.strip() in PROJECTIONS
    projections = {text.strip()} if is_mnemonic else _mnemonics_named(words, _PROJECTION_NAMES)
    allowed = (usgs.projection, *_ALSO_CITED_AS.get(usgs.projection, ()))
    if projections and projections.isdisjoint(allowed):
        return f"the projection {PROJECTIONS[usgs.projection].title}"
    if usgs.projection == "UTM" and (cited := _UTM_ZONE.search(words)):
        zone = abs(usgs.slot(ZONE_SLOT))
        if zone and int(cited[1]) != zone:
            return f"UTM zone {zone:g}"
    return None


def _spaced_words(text: str) -> str:
    """The words and numbers in capitals, with a space around each: "WGS84" equals "wgs_84"."""
    return f" {' '.join(re.findall('[A-Z]+|[0-9]+', text.upper()))} "


def _mnemonics_named(words: str, names: dict[str, str]) -> set[str]:
    """The mnemonic of each name among the words. A name within a longer one does not count."""
    mnemonics = set()
    for name in sorted(names, key=len, reverse=True):
        if (spelling := _spaced_words(name)) in words:
            mnemonics.add(names[name])
            words = words.replace(spelling, " - ")
    return mnemonics
