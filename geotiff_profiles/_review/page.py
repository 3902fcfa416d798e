"""A self-contained page to hand over with a delivery."""

import datetime as dt
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

from lxml import etree

from .._marking.items import marking_of_description
from .._marking.vocabulary import rank
from .._version import VERSION
from .markup import tag
from .overview import overview
from .sections import sections
from .subjects import Subject, subject_of
from .verdicts import Verdict

_GENERATOR = "geotiff-profiles"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_TITLE = "GeoTIFF conformance report"


def is_a_report(path: Path) -> bool:
    """An earlier page of ours, which a new one may replace."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return f'<meta name="generator" content="{_GENERATOR}">'.encode() in file.read(512)


def page(verdicts: Sequence[Verdict], *, deep: bool) -> str:
    subjects = [subject_of(one, f"s{number}") for number, one in enumerate(verdicts, 1)]
    subjects.sort(key=_worst_first)
    markings = dict.fromkeys(subject.marking for subject in subjects if subject.marking)
    banner = "\n".join(sorted(markings, key=_rank, reverse=True))
    style, banner = ("marking", banner) if banner else ("marking none", "No security marking found")
    checked = "Headers checked and all pixels decoded" if deep else "Headers checked"
    now = f"{dt.datetime.now(dt.UTC):%Y-%m-%d %H:%M} UTC"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="generator", content=_GENERATOR),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width"),
        tag("title", _TITLE),
        tag("style", resources.files(__package__).joinpath("report.css").read_text("utf-8")),
    )
    main = tag(
        "main",
        tag("h1", _TITLE, id="top"),
        tag("p.small", f"{checked} by {_GENERATOR} {VERSION}, {now}. This is no certification."),
        *(overview(subjects) if len(subjects) > 1 else ()),
        *sections(subjects),
    )
    body = tag("body", tag(f"header.{style}", banner), main, tag(f"footer.{style}", banner))
    root = tag("html", head, body, lang="en")
    return etree.tostring(root, method="html", encoding="unicode", doctype="<!DOCTYPE html>")


def _worst_first(subject: Subject) -> tuple[bool, ...]:
    return subject.passes, not subject.verdict.is_folder, not subject.findings


def _rank(text: str) -> int:
    markings = filter(None, map(marking_of_description, text.splitlines()))
    return max((rank(marking.level) for marking in markings), default=0)
