"""What a converted image's pixels showed while they were written."""

from collections.abc import Iterator

from .._conformance.report import Finding
from .._errors import InputError
from .._pixels.nodata import number_text
from .._pixels.samples import Recipe
from .._pixels.scrutiny import Suspect
from .spec import Spec, input_warning

NOTHING_SIGNIFICANT = input_warning(
    "convert.empty",
    "The result has no significant pixel",
    "check the source's nodata, mask and CRS, and any bounds that you gave",
)
_MOST_NAMED = 5


def late_findings(spec: Spec, recipe: Recipe) -> Iterator[Finding]:
    """Call it once every window is written, and before the file replaces an old one."""
    scrutiny = spec.samples.scrutiny
    if scrutiny is None:
        return
    if recipe.sighting is not None and not recipe.sighting.significant:
        yield NOTHING_SIGNIFICANT
    suspects = sorted(scrutiny.suspects.copy())
    said = spec.voids.nodata if scrutiny.called_void is None else scrutiny.called_void
    called_void = None if scrutiny.knows_its_voids else said
    for suspect in suspects:
        if suspect.value == called_void and not (suspect.voided or scrutiny.values_kept):
            raise InputError(
                f"{suspect.source} does not declare {number_text(suspect.value)} void, so it was "
                f"resampled or scaled as a height before the nodata could apply; {_fix(suspect)}."
            )
    for suspect in [one for one in suspects if one.value != called_void][:_MOST_NAMED]:
        fate = "can be no height, and became a void" if suspect.voided else "became a height"
        yield input_warning(
            "convert.undeclared-void",
            f"{suspect.source} holds {number_text(suspect.value)} and does not declare it void; "
            f"it {fate}",
            f"if it marks voids, {_fix(suspect)}",
        )


def _fix(suspect: Suspect) -> str:
    declared = (value for value in suspect.declared if value == value)  # NaN is void anyway
    values = [number_text(value) for value in (*declared, suspect.value)]
    nodata = values[0] if len(values) == 1 else f"[{', '.join(values)}]"
    return f"say so with gp.source(..., nodata={nodata})"
