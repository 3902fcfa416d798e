"""What a profile may add to the making of one file."""

from collections.abc import Callable
from dataclasses import dataclass

from .spec import Spec


@dataclass(frozen=True)
class Joining:
    """Changes the images of a file when `.append` brings them together."""

    apply: Callable[[tuple[Spec, ...]], tuple[Spec, ...]]
