"""DGED's own options."""

from typing import get_args

from .._fixes import Option
from ._grid import GridKind

LEVEL = Option("--level", "level={}", "the level of the tiles, 0 to 9 or 4b")
GRID = Option(
    "--grid",
    "grid={}",
    "the kind of grid (default: geographic)",
    parser={"type": str.lower, "choices": get_args(GridKind)},
)
ZONE = Option("--zone", "zone={}", "one UTM zone for every tile", parser={"type": int})
SOURCE_TYPE = Option(
    "--source-type",
    "source_type={}",
    "the source's letter in the tiles' names (default: X, unknown)",
    parser={"metavar": "LETTER"},
)
PRODUCT_VERSION = Option(
    "--product-version",
    "version={}",
    "the version in the tiles' names (default: 1)",
    parser={"type": int, "metavar": "N"},
)
PRODUCER = Option(
    "--producer",
    "producer={}",
    "the producer's three letters in the tiles' names",
    parser={"metavar": "ABC"},
)
HORIZONTAL_ACCURACY = Option(
    "--horizontal-accuracy",
    "horizontal_accuracy={}",
    "the absolute horizontal accuracy (circular error, ACE), for the record",
    parser={"type": float, "metavar": "METRES"},
)
VERTICAL_ACCURACY = Option(
    "--vertical-accuracy",
    "vertical_accuracy={}",
    "the absolute vertical accuracy (linear error, ALE), for the record",
    parser={"type": float, "metavar": "METRES"},
)

OPTIONS = (
    LEVEL,
    GRID,
    ZONE,
    SOURCE_TYPE,
    PRODUCT_VERSION,
    PRODUCER,
    HORIZONTAL_ACCURACY,
    VERTICAL_ACCURACY,
)
