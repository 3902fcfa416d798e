"""Security markings: as a value, as text in ImageDescription, and read back from such text."""

import re
from dataclasses import dataclass, replace
from typing import Any, Literal

from .._arguments import text, texts
from .._errors import InputError, RefusedInput

Classification = Literal["unclassified", "restricted", "confidential", "secret", "topSecret"]

# MD_ClassificationCode and its rank. The last four, from ISO 19115-1, are only read.
_RANKS = {
    "unclassified": 0,
    "restricted": 1,
    "confidential": 2,
    "secret": 3,
    "topSecret": 4,
    "sensitiveButUnclassified": 0,
    "forOfficialUseOnly": 0,
    "protected": 0,
    "limitedDistribution": 0,
}
CLASSIFICATIONS = tuple(_RANKS)[:5]
LETTERS = {"U": "unclassified", "R": "restricted", "C": "confidential", "S": "secret",
           "T": "topSecret", "TS": "topSecret"}  # fmt: skip


def words(level: str) -> str:
    """ "topSecret" as "TOP SECRET"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\s_-]+", " ", level.strip()).upper()


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).upper()


_BY_SPELLING = {_squeezed(level): level for level in _RANKS}
_ANY_LEVEL = "|".join(words(level).replace(" ", "[ _-]?") for level in _RANKS)
_LEVEL = re.compile(rf"(?<![A-Za-z])(?:{_ANY_LEVEL})(?![A-Za-z])")
# Lower case counts only where it is plainly a marking, so that "Secret Lake" is not one.
_PLAINLY_A_MARKING = re.compile(
    rf"^\s*(?:(?-i:[A-Z]{{2,8}}) |NATO )?(?:{_ANY_LEVEL})\s*(?:$|//|[;:]| - |,? ?REL)"
    rf"|(?:classification|marking|banner|security)\s?[:=]\s?(?:\w+ )?(?:{_ANY_LEVEL})\b",
    re.I,
)
_SYSTEM = re.compile(rf"(?:^|: )/*(?!TOP )([A-Z]{{2,8}}) (?:{_ANY_LEVEL})")
_RELEASABLE = re.compile(r"\bREL(?:EASABLE)? TO:? (.+?)(?=$|[/;]|\. | - | ABSTRACT:)", re.I)


def level_named(name: str) -> str | None:
    """The ISO code for any spelling of it, such as "TOP SECRET" or "natoSecret"."""
    return _BY_SPELLING.get(_squeezed(name)) or highest(levels_in(words(name)))


def rank(level: str | None) -> int:
    return _RANKS.get(level or "", 0)


def highest(levels: list[str]) -> str | None:
    return max(levels, key=lambda level: (rank(level), level != "unclassified"), default=None)


def levels_in(description: str) -> list[str]:
    """Each classification that a text states, in order."""
    return [level for line in description.splitlines() for level in _levels_in_line(line)]


def _levels_in_line(line: str) -> list[str]:
    plain = _PLAINLY_A_MARKING.search(line)
    if plain:
        line = line[: plain.start()] + plain[0].upper() + line[plain.end() :]
    return [_BY_SPELLING[_squeezed(found)] for found in _LEVEL.findall(line)]


def mentions(haystack: str, phrase: str) -> bool:
    pattern = r"\s+".join(map(re.escape, phrase.split()))
    return re.search(rf"(?<!\w){pattern}(?!\w)", haystack, re.I) is not None


@dataclass(frozen=True)
class Marking:
    level: str
    system: str | None = None
    releasable_to: tuple[str, ...] = ()
    banner: str | None = None
    carried: bool = False
    """Taken from a source file, rather than given by the caller."""

    @classmethod
    def given(cls, classification: Any, system: Any, releasable_to: Any, banner: Any) -> "Marking":
        level = _BY_SPELLING.get(_squeezed(str(classification)))
        if level not in CLASSIFICATIONS:
            raise InputError(
                f"The classification is {classification!r}; choose one of "
                f"{', '.join(map(repr, CLASSIFICATIONS))}, and put the rest in system= or banner=."
            )
        assert level is not None
        marking = cls(
            level,
            None if system is None else " ".join(text("system", system).split()),
            tuple(" ".join(party.split()) for party in texts("releasable_to", releasable_to)),
            None if banner is None else text("banner", banner).strip(),
        )
        stated = highest(levels_in(marking.text))
        if rank(stated) != rank(level) or rank(levels_in(marking.text)[0]) != rank(level):
            raise InputError(
                f"The marking would read {marking.text!r}, which contradicts the classification "
                f"{level!r}; make them agree."
            )
        return marking

    @classmethod
    def read(cls, description: str) -> "Marking | None":
        """The marking in a description. Its banner is every line that states a level."""
        lines = [line for line in description.splitlines() if _levels_in_line(line)]
        level = highest(levels_in("\n".join(lines)))
        if level is None:
            return None
        system = _SYSTEM.search(lines[0])
        release = next(filter(None, map(_RELEASABLE.search, description.splitlines())), None)
        parties = re.split(r",|\band\b|\bAND\b", release[1].rstrip(".")) if release else []
        return cls(
            level,
            system and {"COSMIC": "NATO"}.get(system[1], system[1]),
            tuple(filter(None, map(str.strip, parties))),
            "\n".join(lines),
            carried=True,
        )

    @property
    def text(self) -> str:
        """The banner, followed by the plain form unless the banner says all that it says."""
        plain = " ".join(filter(None, [self.system, words(self.level)]))
        if self.releasable_to:
            plain += f" RELEASABLE TO {', '.join(self.releasable_to)}"
        if self.banner is None:
            return plain
        banner = self.banner.replace("COSMIC", "COSMIC NATO")
        parts = filter(None, (self.system, *self.releasable_to))
        complete = self.level in levels_in(banner) and all(mentions(banner, p) for p in parts)
        return self.banner if complete else f"{self.banner}\n{plain}"

    def replaced_by(self, new: "Marking") -> "Marking":
        """`new`, unless it is lower; what a source's marking says beyond its level is kept."""
        if rank(new.level) < rank(self.level):
            raise RefusedInput(
                f"The data is already marked {self.text!r}, and {new.text!r} would lower that; "
                "keep the marking or raise it."
            )
        if not self.carried or self.text == words(self.level) or self.text in new.text:
            return new
        new = replace(new, releasable_to=new.releasable_to or self.releasable_to)
        return replace(new, banner=f"{new.text}\nSource marking: {self.text}", carried=True)
