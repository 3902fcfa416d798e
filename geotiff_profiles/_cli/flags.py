"""Adds options to a parser as flags, and checks which of them were given together."""

import ast
import re
import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable

from .._errors import InputError
from .._fixes import Fix, Option
from .._options import OPTIONS

_PYTHON_ONLY = "the Python API"
RECORD_FLAGS = "--title, --abstract and --originator"
_TEXT = r"""(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_NUMBER = r"-?(?:\d+\.?\d*(?:e[+-]?\d+)?|inf|nan)"
_LITERAL = rf"{_TEXT}|{_NUMBER}|\[(?:(?:{_TEXT}|{_NUMBER})(?:, )?)+\]"
_KEYWORDS = "store_as|to_vertical_crs|vertical_crs|band_descriptions|pixel_origin|pixel_size"
_WORDS = "crs|resampling|bounds|grid|zone|quality|level|banner|replaces|producer|source_type"
_OF_A_SOURCE = {"crs": "source-crs", "nodata": "source-nodata", "unit": "source-unit"}
_ARGUMENTS = re.compile(
    rf"gp\.source\([^,()]*, (?P<fact>crs|nodata|unit|bands)=(?:(?P<said>{_LITERAL})|\.\.\.)\)"
    rf"|(?<![\w-])(?P<name>{_KEYWORDS}|{_WORDS}|unit|system|releasable_to)="
    rf"(?:(?P<value>{_LITERAL})|gp\.UserVerticalCrs\((?P<citation>{_TEXT})\))"
)
_PHRASES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"mark voids with \.mask\(valid\) and \.nodata\(None\)", "leave out --nodata to have a mask"),
    (r"(,? (or|and)) (mark voids with|give|leave out) \.mask\(valid\)", ""),
    (r"give \.identifier\(rsid\) a UUID.*", "write the file with convert, which makes a UUID"),
    (r"write it with \.georeference\(crs, \.\.\.\) and", "georeference it, and use"),
    (r"place the raster with \.georeference\(crs, \.\.\.\)", "georeference the raster"),
    (r", or leave out \.encoding\(planar=True\)|, or make it with FastHeader.*", ""),
    (r"leave out palette=, and ", ""),
    (r"\.nodata\(None\)", "--nodata none"),
    (r"\.nodata\(value\)", "--nodata VALUE"),
    (r"\.(nodata|tiles|strips)\((\d+)\)", r"--\1 \2"),
    (r"\.(tiles|strips)\(size\)", r"--\1"),
    (r"\.compress\('([\w-]+)'\)", r"--compress \1"),
    (r"\.compress\(method\)", "--compress"),
    (r"\.encoding\(geotiff_version='([\d.]+)'\)", r"--geotiff-version \1"),
    (r"\.metadata\((gp\.Metadata\(\.\.\.\)|\.\.\.)\)", RECORD_FLAGS),
    (
        r"\.metadata\(.*band_descriptions=.*?\)\)",
        f"--band-descriptions blue,... with {RECORD_FLAGS}",
    ),
    (r"gp\.Metadata(?= can hold them)", "--band-descriptions"),
    (r", as \.mask\(valid\) with \.nodata\(value\) does", ", as convert does"),
    (r"gp\.Metadata", "an XML record"),
    (r"\.metadata\(xml, bind=True\)", "--metadata FILE"),
    (r"bind=True", "convert --metadata FILE"),
    (r"gp\.from_raster\(\.\.\., (\0)\)", r"\1"),
    (r"gp\.(mosaic|stack)\(\w*\)", "several SRC"),
    (r"gp\.repair\(\.\.\.\)", "the repair command"),
    (r"gp\.dged\.write_tiles\(\.\.\.\)", "convert --profile dged"),
    (r"\b(regrid|overwrite|aligned|skip_void|deep)=True", lambda m: flag_of(m[1])),
    (r"gp\.from_raster\(\.\.\.\)", "convert"),
    (r"gp\.write_series\(\.\.\.\)|(?<=smaller )size=", "--split ROWSxCOLS"),
    (r"gp\.esm\.coverage_gml\(path\)", "convert --gml"),
    (r"gp\.sidd\.builder\(pixels, sidd_xml\)", "convert --profile sidd"),
    (r"gp\.irs\.write_product\(folder, bands, header\)", "convert --profile irs"),
    (r"\.describe\(copyright=\.\.\.\)", "--copyright"),
    (r"\.describe\(\.\.\.\)", "--description or --copyright"),
    (r"\.security\(\.\.\.\)", "--classification"),
    (r"\.security\('(\w+)'((?:, \0)*)\)", lambda m: f"--classification {m[1]}{_spaced(m[2])}"),
    (r"\.security\(\.\.\.((?:, \0)+)\)", lambda m: f"--classification LEVEL{_spaced(m[1])}"),
    (r"system= or banner=", "--classification-system or --banner"),
    (r"(write|give) heights with \.elevation\(.*?\)", "give --vertical-crs"),
    (r"gp\.UserVerticalCrs\(citation\)", "user:CITATION"),
    (r"(?<=\0) and z_scale=1| or a larger z_scale", ""),
    (rf"(?<![\w-])(?:({_KEYWORDS})\b=?|({_WORDS})=)", lambda m: flag_of(m[1] or m[2])),
    (
        r"(?<![\w/])(gp(\.\w+)+(\([^()]*\))?|(FastHeader)?\.[a-z_]+\([^()]*\)|palette=)",
        lambda m: " ".join("\0" * m[0].count("\0")) or _PYTHON_ONLY,
    ),
]


def add_options(parser: ArgumentParser, command: str, options: Iterable[Option] = OPTIONS) -> None:
    """Adds the flags that `command` has, each under its heading."""
    groups = {}
    for option in options:
        if command not in option.commands:
            continue
        if option.group and option.group not in groups:
            groups[option.group] = parser.add_argument_group(option.group)
        section = groups[option.group] if option.group else parser
        section.add_argument(option.flag, help=option.help, **option.parser)


def is_given(arguments: Namespace, option: Option) -> bool:
    """Whether the user gave the option's flag."""
    value = getattr(arguments, option.dest, None)
    return value is not None and value is not False


def require_with(arguments: Namespace, option: Option, needed: Option) -> None:
    """Refuses `option` if it is given without `needed`."""
    if is_given(arguments, option) and not is_given(arguments, needed):
        raise InputError(Fix(option, " needs ", needed, "; add that, or leave it out."))


def refuse_both(arguments: Namespace, first: Option, second: Option) -> None:
    """Refuses two options that exclude each other, if both are given."""
    if is_given(arguments, first) and is_given(arguments, second):
        raise InputError(Fix(first, " and ", second, " exclude each other; give one."))


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _spaced(arguments: str) -> str:
    return arguments.replace(",", "")


def _word(value: str, name: str) -> str:
    """A marking is always in quotes, to show where it ends."""
    word = shlex.quote(value.replace("\n", "\\n"))
    return f"'{word}'" if word == value and name in ("banner", "replaces") else word


def _as_flags(argument: re.Match[str]) -> str:
    name = argument["fact"] or argument["name"]
    if argument["fact"] or name == "unit":
        name = _OF_A_SOURCE.get(name, name)
    flag = flag_of("classification_system" if name == "system" else name)
    literal = argument["said"] or argument["value"] or argument["citation"]
    if literal is None:
        return flag
    if literal[0] not in "'\"[" or (literal[1] not in "'\"" and literal[0] == "["):
        return f"{flag} {literal.strip('[]').replace(' ', '')}"
    value = ast.literal_eval(literal)
    if isinstance(value, list) and name != "replaces":
        value = ",".join(value)
    values = value if isinstance(value, list) else ["user:" * bool(argument["citation"]) + value]
    return " ".join(f"{flag} {_word(one, name)}" for one in values)


def in_flags(text: str) -> str:
    """An argument's value, such as a marking, is set aside first, so that no phrase changes it."""
    flags: list[str] = []

    def set_aside(argument: re.Match[str]) -> str:
        try:
            flags.append(_as_flags(argument))
        except (SyntaxError, TypeError, ValueError):  # it only looked like Python
            flags.append(argument[0])
        return "\0"

    text = _ARGUMENTS.sub(set_aside, text.replace("\0", "\\x00"))
    for pattern, replacement in _PHRASES:
        text = re.sub(pattern, replacement, text)
    return re.sub("\0", lambda _: flags.pop(0), text)
