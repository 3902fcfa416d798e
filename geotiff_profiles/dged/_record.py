"""Reads and writes what DGED adds to a tile's ISO record: its name, level and quality reports.

The name is an identifier in the citation, and the level is a keyword. The reports give the share of
voids and, if they are known, the horizontal and vertical accuracy.

A report is identified by "http://dgiwg.org/metadata/qualityMeasure/" and its name.
"""

import re
from dataclasses import dataclass

from .._iso import contents
from .._iso.coverage import Coverage
from .._iso.editor import QualityMeasure, RecordEditor
from .._iso.record import CITATION
from .._xml.documents import Element, content, find_all
from .._xml.nodes import XLINK, remove
from ._grid import LEVELS, TileName

MEASURES = "http://dgiwg.org/metadata/qualityMeasure/"
_METRE = "http://www.opengis.net/def/uom/OGC/1.0/metre"
_PERCENT = "http://dgiwg.org/def/uom/percent"
_KEYWORDS = "identificationInfo/*/descriptiveKeywords/*/keyword"
_REPORTS = "dataQualityInfo/*/report"
_LEVEL_KEYWORDS = frozenset(level.keyword for level in LEVELS.values())
_LEVEL_IN_WORDS = re.compile(r"DGED level \db?\b")
_ACCURACY = "DQ_AbsoluteExternalPositionalAccuracy"
# Each measure's class, name and unit.
_MEASURE_DETAILS = {
    "ACE": (_ACCURACY, "Horizontal Positional Accuracy", _METRE),
    "ALE": (_ACCURACY, "Vertical Positional Accuracy", _METRE),
    "missRate": ("DQ_CompletenessOmission", "Rate of missing items", _PERCENT),
}


def levels_in(root: Element) -> list[str]:
    """The levels that a record's keywords name, such as L2."""
    return [text for text in map(content, find_all(root, _KEYWORDS)) if text in _LEVEL_KEYWORDS]


def cites_name(root: Element, name: str) -> bool:
    """Whether a record's citation has this name, in a title or an identifier."""
    return any(name in content(citation) for citation in find_all(root, CITATION))


def _is_tile_name(text: str) -> bool:
    return bool(TileName.parse(text) or TileName.parse(f"{text}.tif"))


def measures_in(root: Element) -> list[str]:
    """The DGIWG quality measures that a record reports, such as ACE."""
    return [measure for report in find_all(root, _REPORTS) if (measure := _measure_of(report))]


def _measure_of(report: Element) -> str | None:
    for code in report.iterfind(".//{*}measureIdentification/*/{*}code/*"):
        for text in (content(code), code.get(f"{{{XLINK}}}href", "")):
            if text.startswith(MEASURES):
                return text.removeprefix(MEASURES)
    return None


@dataclass(frozen=True)
class TileRecord:
    """Amends a finished record. It pickles, and so goes to a worker with its tile."""

    keyword: str
    accuracies: tuple[tuple[str, float], ...]
    """Pairs of a measure and its metres."""
    method: str | None
    """How the accuracies were found."""
    carried: bool
    """Whether the record is the source's own, whose figures and claim are not about this tile."""
    anonymous: bool
    """Whether the record's originator only holds the place of one, since the caller gave none."""
    name: str = ""
    """The tile's file name, without its suffix."""

    def __call__(self, editor: RecordEditor, tile: Coverage, valid_posts: int) -> None:
        root = editor.root
        editor.remove_identifiers(_is_tile_name)  # the source may have been a tile too
        editor.add_identifier(self.name)
        if _is_tile_name(contents.title(root)):
            editor.set_title(self.name)
        if self.carried:
            _restate_level(root, self.keyword)
        if self.anonymous or (self.carried and _names_only_unknown(root)):
            editor.clear_contacts()
        posts = tile.height * tile.width
        figures = dict(self.accuracies) | {"missRate": 100 * (posts - valid_posts) / posts}
        for report in find_all(root, _REPORTS):
            if self.carried or _measure_of(report) in figures:
                remove([report])
        _remove_level_keywords(root)
        editor.add_keyword(self.keyword)
        for measure, value in figures.items():
            kind, name, unit = _MEASURE_DETAILS[measure]
            method = None if measure == "missRate" else self.method
            editor.add_report(QualityMeasure(kind, MEASURES + measure, name, unit), value, method)


def _restate_level(root: Element, keyword: str) -> None:
    """The title and abstract of a source that is one of our tiles name its own level."""
    name = next(level.name for level in LEVELS.values() if level.keyword == keyword)
    for path in (f"{CITATION}/title/*", "identificationInfo/*/abstract/*"):
        for value in find_all(root, path):
            if value.text:
                value.text = _LEVEL_IN_WORDS.sub(f"DGED level {name}", value.text)


def _names_only_unknown(root: Element) -> bool:
    """As the tiles of version 0.2.0 do, where the caller gave no producer."""
    return set(map(content, root.iter("{*}organisationName"))) == {"Unknown"}


def _remove_level_keywords(root: Element) -> None:
    """Removes each keyword for a level, and any group of keywords that would be left empty."""
    for keyword in find_all(root, _KEYWORDS):
        if content(keyword) in _LEVEL_KEYWORDS:
            group = next(keyword.iterancestors())
            alone = len(find_all(group, "keyword")) == 1
            remove([next(group.iterancestors()) if alone else keyword])
