"""A profile: rules that judge a file, and the choices that a writer makes under them."""

import difflib
import functools
import importlib
import importlib.util
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from .._arguments import check_text, check_texts
from .._errors import InputError
from .._fixes import without_full_stop
from .._iso.generate import DMF
from .._tiff.ifd import Entry, rational, short
from .._tiff.tags import FieldType, Tag
from .image import FileUnderTest, Image, images_of
from .report import Finding, FindingPlace, Report
from .rule import Problem, Rule

_MOST_PROBLEMS = 20  # of one rule, so that a damaged file cannot flood its report
STRUCTURE_PREFIX = "tiff."


@dataclass(frozen=True)
class Conventions:
    """What the writer does where the caller is silent."""

    constants: tuple[Entry, ...] = (
        rational(Tag.X_RESOLUTION, 254, 1),
        rational(Tag.Y_RESOLUTION, 254, 1),
        short(Tag.RESOLUTION_UNIT, 2),
    )
    omitted_tags: frozenset[int] = frozenset()
    """Tags and keys that the writer would otherwise add of its own accord."""
    omitted_keys: frozenset[int] = frozenset()
    states_single_sample: bool = True
    tiles_above: int | None = 8192
    strip_bytes: int | None = 2**18
    """None for a single strip."""
    elevation_version: str = "1.1"
    xml_type: FieldType = FieldType.BYTE
    metadata_standard: tuple[str, str] = DMF
    always_rsid: bool = False
    has_palettes: bool = True
    holds_heights: bool = True
    nodata_beside_mask: float | None = None
    """The only nodata allowed together with a mask, if there is such a limit."""


def _nothing(_: Image) -> Iterable[str]:
    return ()


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """A set of constraints. Use the built-in ones, or `derive` from one."""

    name: str
    title: str
    rules: tuple[Rule, ...]
    _conventions: Conventions = field(default_factory=Conventions)
    _many_images: bool = False
    _classes: Callable[[Image], Iterable[str]] = _nothing
    _notes: Callable[[Image], Iterable[str]] = _nothing
    _standard: object = None
    """What it adds to the floors above, which get it from `standard_of`."""
    _waived: frozenset[str] = frozenset()
    _derivation: tuple[Any, ...] = ()

    def derive(
        self, name: str, *, add: Iterable[Rule] = (), waive: Iterable[str] = ()
    ) -> "Profile":
        """A product specification's own profile, called `name`.

        `add` gives more rules, made with `rule`. `waive` gives the ids of rules that become
        warnings.
        """
        added = (add,) if isinstance(add, Rule) else tuple(add)
        waived = check_texts("waive", waive)
        ids = [known.id for known in self.rules]
        for new in added:
            if not isinstance(new, Rule):
                raise InputError(f"add holds {new!r}; decorate the function with @gp.rule(...).")
            if new.id in ids:
                raise InputError(f"There is already a rule {new.id!r}; give yours another id.")
            ids.append(new.id)
        for id in waived:
            if id not in ids:
                near = "".join(
                    f" Did you mean {n!r}?" for n in difflib.get_close_matches(id, ids, 1)
                )
                raise InputError(f"{self.title} has no rule {id!r} to waive.{near}")
            if id.startswith(STRUCTURE_PREFIX):
                raise InputError(f"{id!r} keeps the file readable, so it cannot be waived.")
        return replace(
            self,
            name=check_text("name", name),
            title=f"{name} (derived from {self.title})",
            rules=self.rules + added,
            _waived=self._waived | set(waived),
            _derivation=(self, name, added, waived),
        )

    def __repr__(self) -> str:
        return f"<Profile {self.name}: {self.title}>"

    def __reduce__(self) -> tuple[Any, ...]:
        if self._derivation:
            return _derive, self._derivation
        return get_profile, (self.name,)


def _derive(parent: Profile, name: str, add: Sequence[Rule], waive: Sequence[str]) -> Profile:
    return parent.derive(name, add=add, waive=waive)


def check_file(profile: Profile, file: FileUnderTest) -> Report:
    ifds = images_of(file)
    images = [image for image in ifds if not (image.index and image.is_mask)]
    images = images if profile._many_images else images[:1]
    subjects: dict[str, Sequence[Image | FileUnderTest]] = {
        "file": [file],
        "ifd": ifds,
        "image": images,
        "mask": [image.mask for image in images if image.mask],
    }
    findings: list[Finding] = []
    codes = frozenset(e.tag for image in ifds for e in (*image.tags.entries, *image.keys.entries))
    problems: list[tuple[Image | FileUnderTest, Problem]] = []
    for rule in _rules_in_play(profile, codes, bool(subjects["mask"])):
        for subject in subjects[rule.scope]:
            for problem in rule.check(subject):
                problems.append((subject, problem))
                if len(problems) >= _MOST_PROBLEMS:
                    break
        if problems:
            del problems[_MOST_PROBLEMS:]
            findings += _findings(rule, problems, rule.id in profile._waived, len(images) > 1)
            problems = []
    notes = dict.fromkeys(note for image in images for note in profile._notes(image))
    classes = frozenset(name for image in images for name in profile._classes(image))
    return Report(profile.title, tuple(findings), classes, tuple(notes))


@functools.lru_cache(maxsize=32)
def _rules_in_play(profile: Profile, codes: frozenset[int], masked: bool) -> tuple[Rule, ...]:
    """Most rules are about a field or a mask that a given file does not have."""
    return tuple(
        rule
        for rule in profile.rules
        if (masked or rule.scope != "mask")
        and (rule._only_with is None or rule._only_with in codes)
    )


def _findings(
    rule: Rule, problems: list[tuple[Image | FileUnderTest, Problem]], waived: bool, several: bool
) -> Iterator[Finding]:
    for subject, problem in problems:
        place: FindingPlace = "main"
        prefix = ""
        if isinstance(subject, Image) and (subject.index or several):
            place = "mask" if subject.is_mask else "numbered"
            prefix = "Mask: " if subject.is_mask else f"IFD {subject.index + 1}: "
        yield Finding(
            rule.id,
            "warning" if waived else rule.severity,
            rule.clause,
            prefix + without_full_stop(problem.message),
            without_full_stop(problem.fix),
            waived,
            _field=problem._field,
            _place=place,
        )


# Each name's module, which holds the profile under that name in capitals, and what it narrows.
_STANDARDS = {
    "dgiwg108": ("_dgiwg108.profile", None),
    "nato": ("_nato.profile", "dgiwg108"),
    "esm": ("esm._profile", "dgiwg108"),
    "dged": ("dged._profile", "esm"),
    "sidd": ("sidd._profile", None),
    "irs": ("irs._profile", None),
}
_PACKAGE = __name__.partition(".")[0]


def profile_names() -> list[str]:
    """Of the standards whose folders are installed."""
    return list(filter(_is_installed, _STANDARDS))


@functools.cache
def _is_installed(name: str) -> bool:
    module, wider = _STANDARDS[name]
    found = importlib.util.find_spec(f"{_PACKAGE}.{module.partition('.')[0]}")
    present = found is not None and found.origin is not None  # not only a __pycache__ left behind
    return present and (wider is None or _is_installed(wider))


def all_profiles() -> list[Profile]:
    return [get_profile(name) for name in profile_names()]


def get_profile(profile: Profile | str) -> Profile:
    if isinstance(profile, Profile):
        return profile
    name = profile.lower() if isinstance(profile, str) else ""
    if name not in _STANDARDS or not _is_installed(name):
        names = ", ".join(map(repr, profile_names()))
        raise InputError(f"The profile is {profile!r}; choose one of {names}.")
    module = importlib.import_module(f"{_PACKAGE}.{_STANDARDS[name][0]}")
    found: Profile = getattr(module, name.upper())
    return found
