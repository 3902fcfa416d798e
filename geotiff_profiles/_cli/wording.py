"""Says a fix in the flags of the command at hand, and in plain words where it has none."""

import re
from argparse import ArgumentParser
from collections.abc import Callable
from dataclasses import replace

from .._conformance.report import Report
from .flags import in_flags

_QUOTED = r"""(?:'[^']*'|"[^"]*")"""
_VALUE = (
    rf"(?: (?P<value>{_QUOTED}|(?!(?:or|and|to|if|as|in|is|for|with|so)\b)\w[\w:.+-]*(?<![:.])))?"
)
_FLAG = re.compile(
    rf"(?<!\w){_QUOTED}|(?P<by>(?:convert )?)(?<![\w-])(?P<flag>--[a-z][a-z-]*){_VALUE}"
)
_RECORD_FLAGS = "--title, --abstract and --originator"
_WORDS = {
    "--compress": "{} compression",
    "--tiles": "tiles of {} pixels",
    "--strips": "strips of {} rows",
    "--geotiff-version": "GeoTIFF {}",
    "--classification": "the classification {}",
    "--classification-system": "of the system {}",
    "--releasable-to": "releasable to {}",
    "--banner": "the banner {}",
    "--crs": "the convert command, to {}",
    "--nodata": "the nodata {}",
}
_BARE_WORDS = {
    "--compress": "compression",
    "--classification": "a classification",
    "--classification-system": "its system",
    "--banner": "a banner",
    "--nodata": "a nodata value",
    "--copyright": "a Copyright tag",
    "--description": "a description",
    "--vertical-crs": "a vertical CRS",
    "--metadata": "the repair command",
    "--profile": "the convert command",
    "--gml": "the convert command",
    "--split": "the convert command",
}


class Wording:
    """For any command but convert, in whose flags `in_flags` speaks."""

    def __init__(self, add_arguments: Callable[[ArgumentParser], None]) -> None:
        command = ArgumentParser()
        add_arguments(command)
        self._flags = set(re.findall(r"--[a-z-]+", command.format_usage()))

    def text(self, text: str) -> str:
        text = in_flags(text)
        if "--title" not in self._flags:
            text = text.replace(_RECORD_FLAGS, "a generated record")
        return _FLAG.sub(self._in_words, text)

    def report(self, report: Report) -> Report:
        findings = tuple(replace(one, fix=self.text(one.fix)) for one in report.findings)
        return replace(report, findings=findings, notes=tuple(map(self.text, report.notes)))

    def _in_words(self, match: re.Match[str]) -> str:
        flag, value = match["flag"], match["value"]
        if flag is None or (flag in self._flags and not (match["by"] and flag == "--profile")):
            return match[0].removeprefix(match["by"] or "")
        if value and not value.isupper() and flag in _WORDS:
            return _WORDS[flag].format(value)
        option = f"the convert command's {flag[2:].replace('-', ' ')} option"
        return _BARE_WORDS.get(flag, f"{option} ({value})" if value else option)
