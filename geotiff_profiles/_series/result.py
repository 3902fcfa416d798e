"""What a series' run gives back, or raises."""

from dataclasses import dataclass
from pathlib import Path

from .._conformance.display import facts_html, table_html
from .._conformance.report import Report, counted, headline
from .._errors import SeriesError
from .manifest import SeriesFile


@dataclass(frozen=True, repr=False)
class Series:
    """A folder of files that were cut from one raster, and the report that they share."""

    folder: Path
    files: tuple[SeriesFile, ...]
    written: tuple[str, ...]
    """The names of those that this run wrote; the others were already there."""
    void: tuple[str, ...]
    """The names of those that were skipped."""
    report: Report
    removed: tuple[str, ...] = ()
    """The names of what this run deleted, because the series has no such file."""

    def __repr__(self) -> str:
        return f"<Series {self.folder}: {self._summary()}. {headline(self.report)}>"

    def _repr_html_(self) -> str:
        rows = ((file.name, f"{file.size:,}", file.rsid) for file in self.files)
        files = table_html(rows, ("File", "Bytes", "RSID"))
        title = f"Series in {self.folder}: {self._summary()}"
        return facts_html(title, {}, files, self.report._repr_html_())

    def _summary(self) -> str:
        counts = {"written": self.written, "void": self.void, "removed": self.removed}
        told = [f"{len(names)} {what}" for what, names in counts.items() if names]
        return ", ".join([counted(len(self.files), "file"), *told])


def failure(failures: dict[str, Exception], count: int) -> SeriesError:
    ordered = dict(sorted(failures.items()))
    for name, cause in ordered.items():
        cause.add_note(f"While writing {name}")
    causes = "; ".join(f"{name}: {cause!r:.200}" for name, cause in list(ordered.items())[:5])
    error = SeriesError(
        f"{len(ordered)} of {count} files failed ({causes}). Run again to write only those",
        list(ordered.values()),
    )
    error.failures = ordered
    return error
