"""`html_report`: the page of `validate --html`."""

import os
from typing import cast

from .._arguments import flag, path_of
from .._conformance.profile import Profile
from .._conformance.registry import profile_of
from .._errors import InputError
from .._reading.file_bytes import FileInput, Origin, named
from .._reading.validation import validate_file
from .page import page
from .verdicts import Verdict, verdicts, with_advice


def html_report(source: FileInput, profile: Profile | str, *, deep: bool = False) -> str:
    """One self-contained page on a file or a folder under `profile`, to hand over.

    `source` is a path, bytes or a binary file object. `deep` also decodes every strip and tile.
    The page shows the data, so handle it as its marking requires. Save it as UTF-8.
    """
    chosen, source = profile_of(profile), named(source)
    flag("deep", deep)
    if not isinstance(source, str | os.PathLike):
        origin = Origin(source)
        (report,), _ = validate_file(cast(FileInput, origin), [chosen], deep)
        return page([with_advice(Verdict(origin, origin.name, {chosen: report}), deep)], deep=deep)
    path = path_of(source, "The source")
    found = list(verdicts(path, [chosen], deep=deep))
    if found[0].fault is not None and found[0].source == path:
        raise InputError(found[0].fault)
    return page(found, deep=deep)
