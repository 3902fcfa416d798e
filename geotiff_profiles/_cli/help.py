"""What each command's help says before and after its flags."""

from typing import NamedTuple

PROGRAM = "geotiff-profiles"
EXIT_STATUSES = "Exit 0: fine. 1: refused or not conformant. 2: bad usage or unreadable input."


class CommandHelp(NamedTuple):
    purpose: str
    usage: str
    examples: tuple[str, str]

    def epilog(self, command: str) -> str:
        examples = "".join(f"  {PROGRAM} {command} {example}\n" for example in self.examples)
        return f"examples:\n{examples}\n{EXIT_STATUSES}"


COMMAND_HELP = {
    "convert": CommandHelp(
        "write a raster as a conformant product",
        "SRC [SRC ...] DST --profile PROFILE [flags]",
        (
            "ortho.jp2 sheet.tif --profile dgiwg108 --compress lzw",
            "dem.vrt sheets --profile esm --vertical-crs EGM2008 --split 10km",
        ),
    ),
    "validate": CommandHelp(
        "check files or folders against a profile",
        "PATH [PATH ...] [flags]",
        ("sheet.tif", "delivery --profile nato --deep --html report.html"),
    ),
    "repair": CommandHelp(
        "make GeoTIFFs conform, keeping their encoded pixels",
        "SRC [DST] --profile PROFILE [flags]",
        (
            "sheet.tif --profile dgiwg108 --dry-run",
            "delivery repaired --profile nato --metadata record.xml",
        ),
    ),
    "inspect": CommandHelp(
        "print a file's IFDs, tags and GeoKeys",
        "FILE [flags]",
        ("sheet.tif --json", "sheet.tif --extract-xml records"),
    ),
    "profiles": CommandHelp(
        "list the profiles, or the rules of one", "[PROFILE]", ("nato", "site.py:SHEETS")
    ),
}
