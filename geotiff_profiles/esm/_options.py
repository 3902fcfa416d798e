"""ESM's own options."""

from .._fixes import Option
from .._options import SWITCH

GML = Option(
    "--gml", "gp.esm.with_gml(builder)", "write the GML coverage beside the file", parser=SWITCH
)

OPTIONS = (GML,)
