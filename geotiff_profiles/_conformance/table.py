"""A standard's table of tags or GeoKeys. Each row is one rule.

A row applies the first four criteria of DGIWG-108 Annex B: presence, occurrence, type and value.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal

from .._geo.keys import Key, key_name
from .._tiff.ifd import Entry
from .._tiff.tags import FieldType, Tag, tag_name, type_name
from .image import Image
from .rule import Problem, Rule, Scope


@dataclass(frozen=True)
class Condition:
    text: str
    holds: Callable[[Image], bool]


@dataclass(frozen=True)
class CountCheck:
    text: str
    fits: Callable[[int, Image], bool]


@dataclass(frozen=True)
class ValueCheck:
    text: str
    fit: Callable[[Entry], bool]


def exactly(count: int) -> CountCheck:
    return CountCheck(str(count), lambda found, _: found == count)


ONE = exactly(1)
PER_SAMPLE = CountCheck("one a sample", lambda found, image: found == image.samples)
ONE_OR_PER_SAMPLE = CountCheck(
    "1, or one a sample", lambda found, image: found in (1, image.samples)
)


def one_of(*allowed: int) -> ValueCheck:
    """Every value of the field is one of these."""
    names = [f"{int(v)} ({v.name})" if isinstance(v, IntEnum) else str(v) for v in allowed]
    text = " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    members = frozenset(allowed)
    return ValueCheck(text, lambda entry: members.issuperset(entry.values))


POSITIVE = ValueCheck("above zero", lambda entry: all(value > 0 for value in entry.values))
NOT_BLANK = ValueCheck("some text", lambda entry: bool(entry.text.strip()))

RowConstraint = FieldType | CountCheck | ValueCheck


@dataclass(frozen=True)
class TableRow:
    code: Tag | Key
    presence: Literal["required", "optional", "forbidden"]
    types: tuple[FieldType, ...] = ()
    count: CountCheck | None = None
    values: tuple[ValueCheck, ...] = ()
    when: Condition | None = None
    only_when: Condition | None = None
    repeats: bool = False
    fix: str | Callable[[Image], str] | None = None
    clause: str = ""
    prefix: str = ""

    @property
    def name(self) -> str:
        return key_name(self.code) if isinstance(self.code, Key) else tag_name(self.code)

    @property
    def summary(self) -> str:
        head = f"{self.name} ({int(self.code)}): "
        if self.presence == "forbidden":
            return head + "not allowed."
        terms = [self.presence + (f" {self.when.text}" if self.when else "")]
        if self.only_when is not None:
            terms.append(
                "only then" if self.only_when is self.when else f"only {self.only_when.text}"
            )
        terms.append(" or ".join(kind.name for kind in self.types))
        if self.count not in (None, ONE):
            terms.append(f"count {self.count and self.count.text}")
        terms += [values.text for values in self.values[:1]]
        return head + "; ".join(terms) + "."

    def check(self, image: Image) -> tuple[Problem, ...]:
        fields = image.keys if type(self.code) is Key else image.tags
        entry = fields.get(self.code)
        if entry is None:
            if self.presence != "required" or (self.when and not self.when.holds(image)):
                return ()
            reason = f"; it is required {self.when.text}" if self.when else ""
            return self._problem(image, f"is missing{reason}", "add it")
        if self.presence == "forbidden":
            return self._problem(image, f"is {entry.shown()}, but is not allowed", "leave it out")
        if self.only_when and not self.only_when.holds(image):
            fault = f"is {entry.shown()}, but is allowed only {self.only_when.text}"
            return self._problem(image, fault, "leave it out")
        if fields.repeats and not self.repeats and (times := fields.occurrences(self.code)) > 1:
            return self._problem(None, f"occurs {times} times", "write it once")
        if self.types and entry.type not in self.types:
            types = " or ".join(kind.name for kind in self.types)
            return self._problem(None, f"has type {type_name(entry.type)}", f"write it as {types}")
        if self.count and not self.count.fits(entry.count, image):
            fault = f"has {entry.count} values; its count must be {self.count.text}"
            return self._problem(image, fault, "write that many")
        for values in self.values:
            if not values.fit(entry):
                fault = f"is {entry.shown()}; it must be {values.text}"
                return self._problem(image, fault, f"set it to {values.text}")
        return ()

    def _problem(self, image: Image | None, fault: str, fix: str) -> tuple[Problem]:
        """Without `image`, the fault is one of encoding, to which the row's advice is no answer."""
        if image is not None and self.fix is not None:
            fix = self.fix if isinstance(self.fix, str) else self.fix(image)
        return (Problem(f"{self.name} ({int(self.code)}) {fault}", fix, _field=self.name),)


def _row(
    code: Tag | Key,
    presence: Literal["required", "optional"],
    facets: tuple[RowConstraint, ...],
    fix: str | Callable[[Image], str] | None,
) -> TableRow:
    return TableRow(
        code,
        presence,
        types=tuple(facet for facet in facets if isinstance(facet, FieldType)),
        count=next((facet for facet in facets if isinstance(facet, CountCheck)), None),
        values=tuple(facet for facet in facets if isinstance(facet, ValueCheck)),
        fix=fix,
    )


def required(
    code: Tag | Key,
    *facets: RowConstraint,
    when: Condition | None = None,
    only_then: bool = False,
    fix: str | Callable[[Image], str] | None = None,
) -> TableRow:
    row = _row(code, "required", facets, fix)
    return replace(row, when=when, only_when=when if only_then else None)


def optional(
    code: Tag | Key,
    *facets: RowConstraint,
    only: Condition | None = None,
    repeats: bool = False,
    fix: str | Callable[[Image], str] | None = None,
) -> TableRow:
    return replace(_row(code, "optional", facets, fix), only_when=only, repeats=repeats)


def forbidden(code: Tag | Key, *, fix: str | Callable[[Image], str] | None = None) -> TableRow:
    return TableRow(code, "forbidden", fix=fix)


@dataclass(frozen=True)
class Table:
    rows: dict[int, TableRow]

    @classmethod
    def of(cls, prefix: str, clause: str, *rows: TableRow) -> "Table":
        return cls({}).narrowed(prefix, clause, *rows)

    def narrowed(self, prefix: str, clause: str, *rows: TableRow) -> "Table":
        """With these rows laid over. Each keeps the types, count and values of the one beneath."""
        merged = dict(self.rows)
        for row in rows:
            wider = self.rows.get(row.code, row)
            merged[row.code] = replace(
                row,
                types=row.types or wider.types,
                count=row.count or wider.count,
                values=row.values + (() if wider is row else wider.values),
                only_when=row.only_when or wider.only_when,
                fix=row.fix or (None if row.presence == "forbidden" else wider.fix),
                clause=clause,
                prefix=prefix,
            )
        return Table(merged)

    def __contains__(self, code: int) -> bool:
        return code in self.rows

    def rules(self, kind: str, scope: Scope = "image") -> Iterator[Rule]:
        for _, row in sorted(self.rows.items()):
            name = row.code.name.lower().replace("_", "-")
            summary = ("In the mask, " if scope == "mask" else "") + row.summary
            id, only_with = (
                f"{row.prefix}.{kind}.{name}",
                None if row.presence == "required" else row.code,
            )
            yield Rule(id, row.clause, summary, "error", scope, row.check, only_with)
