"""A self-contained page to hand over with a delivery."""

import datetime as dt
import os
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import cast

from lxml import etree

from .._arguments import check_bool, check_path
from .._conformance.profile import Profile, get_profile
from .._errors import InputError
from .._marking.fields import marking_of_description
from .._marking.vocabulary import rank
from .._reading.validation import validate_file
from .._sources.files import FileInput, SourceFile, path_of_open_file
from .._version import VERSION
from .overview import overview
from .sections import sections, tag
from .summaries import Subject, subject_of
from .validation import Verdict, verdicts, with_advice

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


def html_report(source: FileInput, profile: Profile | str, *, deep: bool = False) -> str:
    """One self-contained page on a file or a folder under `profile`, to hand over.

    `source` is a path, bytes or a binary file object. `deep` also decodes every strip and tile.
    The page shows the data, so handle it as its marking requires. Save it as UTF-8.
    """
    chosen, source = get_profile(profile), path_of_open_file(source)
    check_bool("deep", deep)
    if not isinstance(source, str | os.PathLike):
        origin = SourceFile(source)
        (report,), _ = validate_file(cast(FileInput, origin), [chosen], deep)
        return page([with_advice(Verdict(origin, origin.name, {chosen: report}), deep)], deep=deep)
    path = check_path(source, "The source")
    found = list(verdicts(path, [chosen], deep=deep))
    if found[0].fault is not None and found[0].source == path:
        raise InputError(found[0].fault)
    return page(found, deep=deep)
