"""The opening of a page on several files: the count, the files, the rules and the map."""

from collections import Counter
from collections.abc import Iterator, Sequence

from .._conformance.report import counted, worst_first
from .._xml.documents import Element
from .markup import Child, table, tag
from .overview_map import Mark, footprint_map
from .subjects import Subject

_MOST_RULES = 3  # named in a file's row


def overview(subjects: Sequence[Subject]) -> Iterator[Element]:
    """`subjects` come worst first."""
    files = [subject for subject in subjects if not subject.verdict.is_folder]
    failed = sum(not subject.passes for subject in files)
    count = f"{failed} of {len(files)} failed" if failed else f"All {len(files)} passed"
    titles = dict.fromkeys(r.profile for file in files for r in file.verdict.shown.values())
    under = f" under {next(iter(titles))}" if len(titles) == 1 else ""
    yield tag(f"p.verdict {'fail' if failed else 'pass'}", f"Files: {count}{under}")
    for folder in subjects:
        if folder.verdict.is_folder and not folder.passes:
            yield tag("p.verdict fail", "The folder ", _link(folder), " fails as a whole")
    rows = ((file.style, _cells(file)) for file in files)
    yield tag("div.files", table(("File", "Verdict", "Findings"), rows))
    marks = [Mark(f.footprint, f.verdict.name, f.style, f.anchor) for f in files if f.footprint]
    drawing = footprint_map(marks, len(files) - len(marks))
    yield tag(
        "div.summary",
        tag("div.rules", tag("h3", "Findings by rule"), _by_rule(subjects)),
        None if drawing is None else tag("div.where", tag("h3", "Footprints"), drawing),
    )


def _link(subject: Subject, text: str | None = None) -> Element:
    return tag("a", text or subject.verdict.name, href=f"#{subject.anchor}")


def _cells(file: Subject) -> tuple[Child, ...]:
    if file.verdict.fault:
        return _link(file), "not checked", file.verdict.fault
    findings = worst_first(file.findings)
    counts = Counter(finding.severity for finding in findings)
    rules = list(dict.fromkeys(finding.rule for finding in findings))
    text = " and ".join(counted(count, severity) for severity, count in counts.items())
    if rules:
        text += f": {', '.join(rules[:_MOST_RULES])}{', …' if rules[_MOST_RULES:] else ''}"
    met = [profile.name for profile in file.verdict.meets if profile]
    passes = f"meets {', '.join(met)}" if len(file.verdict.reports) > 1 else "passes"
    return _link(file), passes if file.passes else "fails", text


def _by_rule(subjects: Sequence[Subject]) -> Element:
    found: dict[tuple[str, str], list[Subject]] = {}
    for subject in subjects:
        for finding in subject.findings:
            found.setdefault((finding.severity, finding.rule), []).append(subject)
    rows = []
    for (severity, rule), where in sorted(found.items(), key=lambda x: (x[0][0], -len(x[1]))):
        files = len({one.anchor for one in where if not one.verdict.is_folder})
        link = _link(where[0], f"{files:,}" if files else "folder")
        rows.append((severity, (severity, rule, f"{len(where):,}", link)))
    return table(("Severity", "Rule", "Findings", "Files"), rows) if rows else tag("p", "None.")
