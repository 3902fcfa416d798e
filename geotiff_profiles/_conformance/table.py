"""A standard's table of tags or GeoKeys. Each row is one rule.

A row applies the first four criteria of DGIWG-108 Annex B: presence, occurrence, type and value.
Write rows with `required`, `optional` and `forbidden`, and gather them with `Table.of`. A standard
that narrows another lays its rows over that one's table, with `Table.narrowed`.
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
    """A fact about an image on which a row depends. `text` words it, as in "with tiles"."""

    text: str
    holds: Callable[[Image], bool]


@dataclass(frozen=True)
class CountCheck:
    """A test of how many values a field has. `text` says how many it must have."""

    text: str
    fits: Callable[[int, Image], bool]


@dataclass(frozen=True)
class ValueCheck:
    """A test of a field's values. `text` says what they must be."""

    text: str
    fit: Callable[[Entry], bool]


def exactly(count: int) -> CountCheck:
    return CountCheck(str(count), lambda actual, _: actual == count)


ONE = exactly(1)
PER_SAMPLE = CountCheck("one a sample", lambda count, image: count == image.samples)
ONE_OR_PER_SAMPLE = CountCheck(
    "1, or one a sample", lambda count, image: count in (1, image.samples)
)


def one_of(*allowed: int) -> ValueCheck:
    """Makes the check that every value of a field is one of these."""
    names = [f"{int(v)} ({v.name})" if isinstance(v, IntEnum) else str(v) for v in allowed]
    *others, last = names
    text = f"{', '.join(others)} or {last}" if others else last
    members = frozenset(allowed)
    return ValueCheck(text, lambda entry: members.issuperset(entry.values))


POSITIVE = ValueCheck("above zero", lambda entry: all(value > 0 for value in entry.values))
NOT_BLANK = ValueCheck("some text", lambda entry: bool(entry.text.strip()))

RowConstraint = FieldType | CountCheck | ValueCheck
RowFix = str | Callable[[Image], str]
"""A row's own advice, or a function that words it for an image."""


@dataclass(frozen=True)
class TableRow:
    """What a standard demands of one tag or GeoKey."""

    code: Tag | Key
    presence: Literal["required", "optional", "forbidden"]
    types: tuple[FieldType, ...] = ()
    count: CountCheck | None = None
    values: tuple[ValueCheck, ...] = ()
    when: Condition | None = None
    """A required field may be absent where this does not hold."""
    only_when: Condition | None = None
    """The field is forbidden where this does not hold."""
    repeats: bool = False
    """Whether the field may occur more than once in an IFD."""
    fix: RowFix | None = None
    clause: str = ""
    prefix: str = ""
    """The first part of the rule's id, which names the standard."""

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
        if self.count is not None and self.count != ONE:
            terms.append(f"count {self.count.text}")
        if self.values:
            terms.append(self.values[0].text)  # the narrowest
        return head + "; ".join(terms) + "."

    def check(self, image: Image) -> tuple[Problem, ...]:
        """Returns the first problem that the field has, if any."""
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
        return self._check_content(entry, image)

    def _check_content(self, entry: Entry, image: Image) -> tuple[Problem, ...]:
        """Checks the type, the count and the values of a field that is allowed."""
        if self.types and entry.type not in self.types:
            types = " or ".join(kind.name for kind in self.types)
            return self._problem(None, f"has type {type_name(entry.type)}", f"write it as {types}")
        if self.count and not self.count.fits(entry.count, image):
            fault = f"has {entry.count} values; its count must be {self.count.text}"
            return self._problem(image, fault, "write that many")
        for check in self.values:
            if not check.fit(entry):
                fault = f"is {entry.shown()}; it must be {check.text}"
                return self._problem(image, fault, f"set it to {check.text}")
        return ()

    def _problem(self, image: Image | None, fault: str, fix: str) -> tuple[Problem]:
        """Makes the problem, with the row's own advice in place of `fix` if it has any.

        Pass no `image` for a fault of encoding, to which the row's advice is no answer.
        """
        if image is not None and self.fix is not None:
            fix = self.fix if isinstance(self.fix, str) else self.fix(image)
        return (Problem(f"{self.name} ({int(self.code)}) {fault}", fix, _field=self.name),)


def _make_row(
    code: Tag | Key,
    presence: Literal["required", "optional"],
    constraints: tuple[RowConstraint, ...],
    fix: RowFix | None,
) -> TableRow:
    return TableRow(
        code,
        presence,
        types=tuple(item for item in constraints if isinstance(item, FieldType)),
        count=next((item for item in constraints if isinstance(item, CountCheck)), None),
        values=tuple(item for item in constraints if isinstance(item, ValueCheck)),
        fix=fix,
    )


def required(
    code: Tag | Key,
    *constraints: RowConstraint,
    when: Condition | None = None,
    only_then: bool = False,
    fix: RowFix | None = None,
) -> TableRow:
    """A field that must be present, or only `when` a condition holds.

    With `only_then`, it is forbidden where the condition does not hold.
    """
    row = _make_row(code, "required", constraints, fix)
    return replace(row, when=when, only_when=when if only_then else None)


def optional(
    code: Tag | Key,
    *constraints: RowConstraint,
    only: Condition | None = None,
    repeats: bool = False,
    fix: RowFix | None = None,
) -> TableRow:
    """A field that may be present: always, or `only` where a condition holds."""
    return replace(_make_row(code, "optional", constraints, fix), only_when=only, repeats=repeats)


def forbidden(code: Tag | Key, *, fix: RowFix | None = None) -> TableRow:
    """A field that must be absent."""
    return TableRow(code, "forbidden", fix=fix)


@dataclass(frozen=True)
class Table:
    """The rows of a table, by the code of their tag or GeoKey."""

    rows: dict[int, TableRow]

    @classmethod
    def of(cls, prefix: str, clause: str, *rows: TableRow) -> "Table":
        """Makes a table. `prefix` starts the ids of its rules, and `clause` is what they cite."""
        return cls({}).narrowed(prefix, clause, *rows)

    def narrowed(self, prefix: str, clause: str, *rows: TableRow) -> "Table":
        """Returns this table with more rows laid over it.

        A new row adds its value checks to those of the row beneath. It keeps that row's types,
        count, `only_when` and fix, unless it has its own.
        """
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
        """Yields a rule for each row. `kind` is the middle of their ids, such as "tag" or "key"."""
        for _, row in sorted(self.rows.items()):
            name = row.code.name.lower().replace("_", "-")
            summary = ("In the mask, " if scope == "mask" else "") + row.summary
            id = f"{row.prefix}.{kind}.{name}"
            only_with = None if row.presence == "required" else row.code
            yield Rule(id, row.clause, summary, "error", scope, row.check, only_with)
