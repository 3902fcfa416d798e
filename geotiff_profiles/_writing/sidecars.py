"""Writes a product's sidecars, and removes those that would be about the file that it replaces.

When the target is a link, sidecars are written beside both names.
"""

import os
from collections.abc import Iterator
from pathlib import Path

from .._errors import InputError, RefusedInput
from .._geo.grid import Grid
from .._sources.sidecars import (
    Role,
    Sidecar,
    Sidecars,
    candidates,
    find_namesake,
    is_about,
    names_of,
    outdated_documents,
    role_of,
)
from .plan import Plan, planned_coverage
from .transaction import Transaction

_LAID_OVER = (Role.GDAL_METADATA, Role.MASK, Role.CACHE, Role.FOREIGN)


def stale_derived_files(product: Path, plan: Plan | None = None) -> Iterator[Path]:
    """What readers would lay over a new file of this name, though it is about the old one.

    A world file that agrees with the `plan` of the new file is not stale.
    """
    sidecars = Sidecars(product)
    yield from (Path(sidecar.name) for sidecar in sidecars.all(*_LAID_OVER))
    for world_file in sidecars.all(Role.WORLD_FILE) if product.exists() else ():
        shared = world_file.suffix == ".wld" or find_namesake(world_file.name, str(product))
        if not (shared or _agrees(world_file, plan)):
            yield Path(world_file.name)


def _agrees(world_file: Sidecar, plan: Plan | None) -> bool:
    spec = plan.images[0].spec if plan else None
    if spec is None or spec.place.grid is None:
        return False
    try:
        grid = Grid.from_world_file(world_file.data, world_file.shown)
    except InputError:
        return False
    return spec.place.grid.agrees_with(grid, spec.pixels.height, spec.pixels.width)


def refuse_harm_to_sidecars(plan: Plan) -> None:
    """Refuses to overwrite another dataset's sidecar, or to delete one that was not understood."""
    for product, sidecar, data in _planned_sidecars(plan):
        for old in _existing_spellings(product, sidecar):
            if not (
                owner := find_namesake(old, product)
                or find_namesake(os.path.realpath(old), product)
            ):
                continue
            content = Path(old).read_bytes()
            if content != data and not is_about(content, product):
                raise InputError(
                    f"{old} may be the sidecar of {owner}, so it is never overwritten for "
                    f"{plan.path}; choose a name with another stem, or move that file and its "
                    "sidecar."
                )
    precious = {
        os.path.realpath(p) for image in plan.images for p in image.spec.samples.not_carried
    }
    if not (plan.path and precious):
        return
    replaced = (sidecar for _, sidecar, _ in _planned_sidecars(plan))
    for lost in (*stale_derived_files(plan.path, plan), *replaced):
        if os.path.realpath(lost) in precious:
            raise RefusedInput(
                f"{lost} holds something that the repaired file cannot, and repairing in place "
                "would delete it; write the repaired file under another name."
            )


def stage_sidecars(plan: Plan, transaction: Transaction) -> tuple[Path, ...]:
    """Adds the new sidecars and removes stale ones. Returns those beside the path as given."""
    if plan.path is None:
        return ()
    for stale in stale_derived_files(plan.path, plan):
        transaction.remove(stale)
    if os.access(plan.path, os.F_OK):
        for outdated in outdated_documents(Sidecars(plan.path), plan.rsid, plan.sidecars):
            transaction.remove(Path(outdated.name))
    staged = set()
    for product, sidecar, data in _planned_sidecars(plan):
        if (real := os.path.realpath(sidecar)) not in staged:
            staged.add(real)
            transaction.create(sidecar, access_of=Path(product)).write(data)
        for old in _existing_spellings(product, sidecar):
            if not (sidecar.exists() and sidecar.samefile(old)):  # it is in capitals
                transaction.remove(Path(old))
    return tuple(plan.path.with_suffix(suffix) for suffix in plan.sidecars)


def _existing_spellings(product: str, sidecar: Path) -> list[str]:
    return candidates(product, role_of(sidecar.suffix))


def _planned_sidecars(plan: Plan) -> Iterator[tuple[str, Path, bytes]]:
    """Each name of the product, with each sidecar's path and content there."""
    for product in reversed(names_of(str(plan.path))) if plan.path and plan.sidecars else ():
        path, contents = Path(product), dict(plan.sidecars)
        if path.name != plan.name and (coverage := planned_coverage(plan.ifds[0])):
            for sidecar in plan.images[0].spec.sidecars:  # which may cite the file by name
                if (data := sidecar.make(coverage, path.name)) is not None:
                    contents[sidecar.suffix] = data
        yield from ((product, path.with_suffix(suffix), data) for suffix, data in contents.items())
