"""What makes a series this one and no other, apart from its pixels."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from .._marking.marking import covers, read
from .cutting import Cutting

# These say which files there are. A change leaves those that stay where they were as they were.
EXTENT = frozenset({"shape", "size", "names", "grid"})
_DIGESTED = ("names", "palette", "texts", "metadata", "lineage")
_SINCE_VERSION_2 = ("level", "lineage", "carried")


def described(cutting: Cutting) -> dict[str, Any]:
    """What the caller asked for, not the bytes it gives, so that a later release can resume."""
    spec, first = cutting.whole, next(iter(cutting.places.values()))
    heights, record = spec.samples.heights, spec.record.metadata
    history = spec.record.lineage, spec.record.sources
    facts = {
        "profile": cutting.profile.name,
        **cutting.facts,
        "type": spec.stored.name,
        "size": (first.height, first.width),
        "names": digest(list(cutting.places)),
        "heights": heights
        and (spec.vertical and spec.vertical.citation, heights.z_scale, heights.z_offset),
        "nodata": None if spec.voids.nodata is None else repr(float(spec.voids.nodata)),
        "mask": spec.voids.mask is not None,
        "alpha": spec.samples.alpha,
        "palette": spec.samples.palette is not None and digest(spec.samples.palette.tolist()),
        "compression": spec.encoding.method,
        "level": spec.encoding.level,
        "quality": spec.encoding.method.startswith("jpeg") and spec.encoding.quality,
        "tiles": spec.encoding.layout == "tiles" and spec.encoding.tile_shape,
        "strips": spec.encoding.layout == "strips" and (spec.encoding.strip_rows or True),
        "planar": spec.encoding.planar,
        "big_endian": spec.encoding.byte_order == ">",
        "geotiff_version": spec.encoding.geotiff_version,
        "resolution": spec.encoding.resolution and tuple(map(float, spec.encoding.resolution)),
        "statistics": spec.encoding.statistics,
        "marking": spec.description.marking and spec.description.marking.text,
        "texts": bool(spec.description.texts) and digest(sorted(spec.description.texts)),
        "citation": spec.description.citation,
        "identifier": spec.record.rsid,
        "metadata": record and digest(dict(_given(asdict(record)))),
        "carried": spec.record.carried,
        "lineage": record and any(history) and digest(history),
        "sidecar": record and not spec.record.embed,
        **{sidecar.suffix.lstrip("."): True for sidecar in spec.sidecars},
    }
    plain: dict[str, Any] = json.loads(json.dumps(dict(_given(facts))))
    return plain


def differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    return [key for key in (*new, *old) if new.get(key) != old.get(key)]


def in_words(key: str, old: dict[str, Any], new: dict[str, Any]) -> str:
    if key in _DIGESTED:
        return f"it differs in its {key}"
    was, now = (f"{facts[key]!r:.80}" if facts.get(key) else "none" for facts in (old, new))
    return f"it differs in its {key}, with {was} against this one's {now}"


def from_version_1(
    old: dict[str, Any], new: dict[str, Any], *, converted: bool, overwrite: bool
) -> dict[str, Any]:
    """What 0.1.0 recorded, with `new`'s words wherever it meant the same, or did not say."""
    same = [] if overwrite else [*_SINCE_VERSION_2]
    if converted:  # it held a source's voids in other forms, and each file's are compared
        same += ["mask"] if "nodata" in old else ["mask", "nodata"]
    was, now = (read(str(one.get("marking", "")), "marking") for one in (old, new))
    if was and now and covers(was, now) and covers(now, was):
        same.append("marking")
    return old | {key: new.get(key) for key in same}


def _given(facts: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Without what is left unsaid, so that a new option does not change an old description."""
    for key, value in facts.items():
        if value:
            yield key, dict(_given(value)) if isinstance(value, dict) else value


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()
