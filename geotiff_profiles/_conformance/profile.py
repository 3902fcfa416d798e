"""A profile: the rules that judge a file, and the choices that the writer makes under them.

`check_file` runs a profile's rules. `get_profile` finds a built-in profile by its name, and imports
its standard only then, so that the engine depends on none of them.
"""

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
from .report import STRUCTURE_PREFIX, Finding, FindingPlace, Report
from .rule import Problem, Rule

_Subject = Image | FileUnderTest
"""What a rule looks at."""

_MAX_PROBLEMS = 20  # of one rule, so that a damaged file cannot flood its report

# For each standard: the module that holds its profile, under the name in capitals, and the standard
# that it narrows.
_STANDARDS = {
    "dgiwg108": ("_dgiwg108.profile", None),
    "nato": ("_nato.profile", "dgiwg108"),
    "esm": ("esm._profile", "dgiwg108"),
    "dged": ("dged._profile", "esm"),
    "sidd": ("sidd._profile", None),
    "irs": ("irs._profile", None),
}
_PACKAGE = __name__.partition(".")[0]


@dataclass(frozen=True)
class Conventions:
    """What the writer does under a profile, where the caller does not choose."""

    constants: tuple[Entry, ...] = (
        rational(Tag.X_RESOLUTION, 254, 1),
        rational(Tag.Y_RESOLUTION, 254, 1),
        short(Tag.RESOLUTION_UNIT, 2),
    )
    """The tags that every file gets."""
    omitted_tags: frozenset[int] = frozenset()
    """Tags that the writer would otherwise add by itself."""
    omitted_keys: frozenset[int] = frozenset()
    """GeoKeys that the writer would otherwise add by itself."""
    states_single_sample: bool = True
    """Whether SamplesPerPixel is written even when it is 1."""
    tiles_above: int | None = 8192
    """An image with a longer side than this gets tiles. With None, it never does."""
    strip_bytes: int | None = 2**18
    """The size to aim for in a strip, or None for a single strip."""
    elevation_version: str = "1.1"
    """The GeoTIFF version of a file of heights."""
    xml_type: FieldType = FieldType.BYTE
    """The type of the tag that holds embedded XML."""
    metadata_standard: tuple[str, str] = DMF
    """The name and version of the standard that a generated ISO record cites."""
    always_rsid: bool = False
    """Whether a file gets an identifier (RSID) even if no record needs one."""
    has_palettes: bool = True
    holds_heights: bool = True
    nodata_beside_mask: float | None = None
    """The only nodata allowed together with a mask, if there is such a limit."""


def _nothing(_: Image) -> Iterable[str]:
    return ()


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """The rules of a standard or a product specification. Use a built-in one, or `derive` from it.

    Attributes
    ----------
    name : str
        Its short name, such as "nato".
    title : str
        What reports call it.
    rules : tuple of Rule
        Everything that it checks.
    """

    name: str
    title: str
    rules: tuple[Rule, ...]
    _conventions: Conventions = field(default_factory=Conventions)
    _many_images: bool = False
    """Whether every image of a file is a product, rather than only the first."""
    _classes: Callable[[Image], Iterable[str]] = _nothing
    """Gives the conformance classes that an image uses."""
    _notes: Callable[[Image], Iterable[str]] = _nothing
    """Gives the report's notes on an image."""
    _standard: object = None
    """Its `Standard`, a type that this package may not import. `standard_of` returns it."""
    _waived: frozenset[str] = frozenset()
    _pickled_as: tuple[Any, ...] = ()
    """Unless it is built in: the function and arguments with which pickle makes it again."""

    def derive(
        self, name: str, *, add: Iterable[Rule] = (), waive: Iterable[str] = ()
    ) -> "Profile":
        """Makes the profile of a product specification, on the basis of this one.

        Parameters
        ----------
        name : str
            The name of the new profile.
        add : iterable of Rule
            More rules, made with `gp.rule`.
        waive : iterable of str
            The ids of rules whose errors become warnings. The `tiff.*` rules cannot be waived.

        Returns
        -------
        Profile

        Raises
        ------
        InputError
            If an added rule's id is taken, or a rule cannot be waived.
        """
        added = (add,) if isinstance(add, Rule) else tuple(add)
        waived = check_texts("waive", waive)
        ids = [rule.id for rule in self.rules]
        for rule in added:
            if not isinstance(rule, Rule):
                raise InputError(f"add holds {rule!r}; decorate the function with @gp.rule(...).")
            if rule.id in ids:
                raise InputError(f"There is already a rule {rule.id!r}; give yours another id.")
            ids.append(rule.id)
        for id in waived:
            if id not in ids:
                similar = difflib.get_close_matches(id, ids, 1)
                hint = f" Did you mean {similar[0]!r}?" if similar else ""
                raise InputError(f"{self.title} has no rule {id!r} to waive.{hint}")
            if id.startswith(STRUCTURE_PREFIX):
                raise InputError(f"{id!r} keeps the file readable, so it cannot be waived.")
        return replace(
            self,
            name=check_text("name", name),
            title=f"{name} (derived from {self.title})",
            rules=self.rules + added,
            _waived=self._waived | set(waived),
            _pickled_as=(_derive, (self, name, added, waived)),
        )

    def __repr__(self) -> str:
        return f"<Profile {self.name}: {self.title}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self._pickled_as or (get_profile, (self.name,))


def _derive(parent: Profile, name: str, add: Sequence[Rule], waive: Sequence[str]) -> Profile:
    return parent.derive(name, add=add, waive=waive)


def check_file(profile: Profile, file: FileUnderTest) -> Report:
    """Runs a profile's rules on a planned or a parsed file."""
    ifds = images_of(file)
    images = [image for image in ifds if not (image.index and image.is_mask)]
    if not profile._many_images:
        images = images[:1]
    subjects: dict[str, Sequence[_Subject]] = {
        "file": [file],
        "ifd": ifds,
        "image": images,
        "mask": [image.mask for image in images if image.mask],
    }
    findings: list[Finding] = []
    for rule in _applicable_rules(profile, _field_codes(ifds), bool(subjects["mask"])):
        problems = []
        for subject in subjects[rule.scope]:
            for problem in rule.check(subject):
                problems.append((subject, problem))
                if len(problems) >= _MAX_PROBLEMS:
                    break
        if problems:
            waived = rule.id in profile._waived
            findings += _make_findings(rule, problems[:_MAX_PROBLEMS], waived, len(images) > 1)
    notes = dict.fromkeys(note for image in images for note in profile._notes(image))
    classes = frozenset(name for image in images for name in profile._classes(image))
    return Report(profile.title, tuple(findings), classes, tuple(notes))


def _field_codes(ifds: Sequence[Image]) -> frozenset[int]:
    """The code of every tag and GeoKey that occurs in a file."""
    return frozenset(
        entry.tag for image in ifds for entry in (*image.tags.entries, *image.keys.entries)
    )


@functools.lru_cache(maxsize=32)
def _applicable_rules(profile: Profile, codes: frozenset[int], has_mask: bool) -> tuple[Rule, ...]:
    """Leaves out the rules about a field or a mask that the file lacks, which is most of them."""
    return tuple(
        rule
        for rule in profile.rules
        if (has_mask or rule.scope != "mask")
        and (rule._only_with is None or rule._only_with in codes)
    )


def _make_findings(
    rule: Rule, problems: list[tuple[_Subject, Problem]], waived: bool, several_images: bool
) -> Iterator[Finding]:
    """Turns a rule's problems into findings. Each names its IFD, where that is not obvious."""
    for subject, problem in problems:
        place: FindingPlace = "main"
        prefix = ""
        if isinstance(subject, Image) and (subject.index or several_images):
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


def profile_names() -> list[str]:
    """The names of the standards whose folders are installed."""
    return list(filter(_is_installed, _STANDARDS))


@functools.cache
def _is_installed(name: str) -> bool:
    module, narrowed = _STANDARDS[name]
    spec = importlib.util.find_spec(f"{_PACKAGE}.{module.partition('.')[0]}")
    present = spec is not None and spec.origin is not None  # not only a __pycache__ left behind
    return present and (narrowed is None or _is_installed(narrowed))


def all_profiles() -> list[Profile]:
    return [get_profile(name) for name in profile_names()]


def plain_profile_name(text: str) -> str:
    """A name as the table spells it: "DGIWG-108" becomes "dgiwg108"."""
    return "".join(letter for letter in text.lower() if letter not in "-_ ")


def get_profile(profile: Profile | str) -> Profile:
    """Returns a profile as it is, or the built-in one that has this name in any letter case."""
    if isinstance(profile, Profile):
        return profile
    name = plain_profile_name(profile) if isinstance(profile, str) else ""
    if name not in _STANDARDS or not _is_installed(name):
        names = ", ".join(map(repr, profile_names()))
        raise InputError(f"The profile is {profile!r}; choose one of {names}.")
    module = importlib.import_module(f"{_PACKAGE}.{_STANDARDS[name][0]}")
    built_in: Profile = getattr(module, name.upper())
    return built_in
