"""Assembles the review page: one self-contained HTML file to hand over with a delivery."""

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
from .._sources.files import FileInput, SourceFile
from .._version import VERSION
from .outcomes import Outcome, all_pixels_decoded
from .overview import make_overview
from .sections import make_sections, tag
from .summaries import FileSummary, summarise_file
from .validation import Verdict, judge_path, with_repair_advice

_GENERATOR = "geotiff-profiles"
_CONTENT_SECURITY_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_TITLE = "GeoTIFF conformance report"


def html_report(source: FileInput, profile: Profile | str, *, deep: bool = False) -> str:
    """One self-contained page on a file or a folder under `profile`, to hand over.

    The page shows the data, so handle it as its marking requires.

    Parameters
    ----------
    source : path, bytes or binary file object
        The file, or the path of a folder.
    profile : Profile or str
        The profile, or its name.
    deep : bool
        Whether to decode every strip and tile too.

    Returns
    -------
    str
        The HTML. Save it as UTF-8.

    Raises
    ------
    InputError
        If `source` cannot be opened, or is a folder that holds no TIFF.
    """
    profile = get_profile(profile)
    check_bool("deep", deep)
    if not isinstance(source, str | os.PathLike):
        file = SourceFile(source)
        (report,), _ = validate_file(cast(FileInput, file), [profile], deep)
        verdict = with_repair_advice(Verdict(file, file.name, {profile: report}), deep)
        return render_page([verdict], deep=deep)
    path = check_path(source, "The source")
    verdicts = list(judge_path(path, [profile], deep=deep))
    if verdicts[0].fault is not None and verdicts[0].source == path:
        raise InputError(verdicts[0].fault)
    return render_page(verdicts, deep=deep)


def is_review_page(path: Path) -> bool:
    """Whether the file is an earlier page of ours, which a new one may replace."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return f'<meta name="generator" content="{_GENERATOR}">'.encode() in file.read(512)


def render_page(verdicts: Sequence[Verdict], *, deep: bool) -> str:
    """Makes the page, with the worst files first and every marking at its top and bottom."""
    summaries = [
        summarise_file(verdict, f"s{number}") for number, verdict in enumerate(verdicts, 1)
    ]
    summaries.sort(key=_worst_first)
    markings = dict.fromkeys(summary.marking for summary in summaries if summary.marking)
    banner = "\n".join(sorted(markings, key=_marking_rank, reverse=True))
    style = "marking" if banner else "marking none"
    banner = banner or "No security marking found"
    now = f"{dt.datetime.now(dt.UTC):%Y-%m-%d %H:%M} UTC"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="generator", content=_GENERATOR),
        tag("meta", http_equiv="Content-Security-Policy", content=_CONTENT_SECURITY_POLICY),
        tag("meta", name="viewport", content="width=device-width"),
        tag("title", _TITLE),
        tag("style", resources.files(__package__).joinpath("report.css").read_text("utf-8")),
    )
    main = tag(
        "main",
        tag("h1", _TITLE, id="top"),
        tag("p.small", f"Checked by {_GENERATOR} {VERSION}, {now}. This is no certification."),
        tag("p.scope", _describe_scope(verdicts, deep)),
        *(make_overview(summaries) if len(summaries) > 1 else ()),
        *make_sections(summaries),
    )
    body = tag("body", tag(f"header.{style}", banner), main, tag(f"footer.{style}", banner))
    root = tag("html", head, body, lang="en")
    return etree.tostring(root, method="html", encoding="unicode", doctype="<!DOCTYPE html>")


def _describe_scope(verdicts: Sequence[Verdict], deep: bool) -> str:
    """Says how much of the files was checked."""
    if not deep:
        return "Only headers were checked, so damage in the pixels may have gone unseen."
    files = [verdict for verdict in verdicts if not verdict.is_folder]
    missed = sum(not all_pixels_decoded(file) for file in files)
    if not missed:
        return "Headers checked and all pixels decoded."
    which = f"{missed} of the {len(files)} files" if len(files) > 1 else "the file"
    return f"Headers checked. Some or all of the pixels of {which} could not be decoded."


def _worst_first(summary: FileSummary) -> tuple[int, ...]:
    verdict, place = summary.verdict, list(Outcome).index(summary.outcome)
    return summary.passes, not verdict.is_folder, place, not verdict.findings


def _marking_rank(text: str) -> int:
    """The rank of the highest classification in a marking's lines."""
    markings = filter(None, map(marking_of_description, text.splitlines()))
    return max((rank(marking.level) for marking in markings), default=0)
