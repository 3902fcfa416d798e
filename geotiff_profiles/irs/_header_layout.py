"""The text of a Fast Format Rev C header: where each field lies, and how its value is written.

A header is three records of 1,536 bytes: administrative, radiometric and geometric. Each has 19
lines of 80 bytes, and then 16 more bytes. The templates below give the lines, with each field as
`{path:format}`. They are compiled once into `BLANK_HEADER`, which is the fixed text, and `FIELDS`.

A path names an attribute of `FastHeader`, or a part of one, as in `upper_left.easting` or
`gains.0`. A format is a letter, a width and any decimals, as in Fortran:

    A  text                   F  a decimal number    X  a longitude
    I  a whole number         D  a date              Y  a latitude
    Z  the same, zero-padded  T  a time
"""

import codecs
import datetime as dt
import functools
import itertools
import math
import numbers
import operator
import re
from decimal import Decimal
from typing import Any, NamedTuple

from .._errors import InputError

HEADER_SIZE = 4608
MAX_ENCODED_SIZE = 4 * HEADER_SIZE
"""Enough bytes for a header that an editor saved as UTF-16, or with other line ends."""
CORNERS = {"UL": "upper_left", "UR": "upper_right", "LR": "lower_right", "LL": "lower_left"}
_LINES_PER_RECORD = 19
_PLACEHOLDER = re.compile(
    r"\{(?P<path>[\w.]+):(?P<kind>[A-Z])(?P<width>\d+)(\.(?P<decimals>\d+))?\}"
)

# By format letter: the pattern of a field's text, and what a message calls it.
_PATTERNS = {
    "I": (r"[+-]?\d+", "a whole number"),
    "Z": (r"\d+", "a whole number"),
    "F": (r"[+-]?(\d+\.?\d*|\.\d+)([DE][+-]?\d\d?)?", "a number"),
    "D": (r"(\d{4})(\d\d)(\d\d)", "a date as yyyyddmm"),
    "T": (r"(\d\d):(\d\d):(\d\d):(\d{3})", "a time as hh:mm:ss:mmm"),
    "X": (r"([01]\d\d)([0-5]\d)([0-5]\d\.\d{4}|60\.0000)([EW])", "a longitude as DDDMMSS.ssssH"),
    "Y": (r"(\d\d)([0-5]\d)([0-5]\d\.\d{4}|60\.0000)([NS])", "a latitude as DDMMSS.ssssH"),
    "A": (r"[ -~]*", "printable ASCII text"),
}
_TYPES: dict[str, type] = {
    "A": str,
    "I": numbers.Integral,
    "Z": numbers.Integral,
    "F": numbers.Real,
    "D": dt.date,
    "T": dt.time,
    "X": numbers.Real,
    "Y": numbers.Real,
}
_MAX_MAGNITUDES = {"X": 180, "Y": 90, "F": 1e30}


def _scene_lines(path_prefix: str, line_start: str) -> list[str]:
    lines = [
        line_start + " LOCATION ={@location:A17} ACQUISITION DATE ={@acquisition_date:D8}",
        "SATELLITE ={@satellite:A10} SENSOR ={@sensor:A10} SENSOR MODE ={@sensor_mode:A6}"
        " LOOK ANGLE ={@look_angle:F6.2}",
    ]
    return [line.replace("@", path_prefix) for line in lines]


def _point_line(label: str, path: str) -> str:
    fields = "{@.longitude:X13} {@.latitude:Y12} {@.easting:F13.3} {@.northing:F13.3}"
    return f"{label} = {fields.replace('@', path)}"


def _parameter_fields(first: int, count: int) -> str:
    return " ".join(f"{{parameters.{n}:F24.15}}" for n in range(first, first + count))


_ADMINISTRATIVE = [
    *_scene_lines("", "PRODUCT ID ={product_id:A11}"),
    *_scene_lines("further_scenes.0.", " " * 23),
    *_scene_lines("further_scenes.1.", " " * 23),
    *_scene_lines("further_scenes.2.", " " * 23),
    "PRODUCT TYPE ={product_type:A18} PRODUCT SIZE ={product_size:A10}",
    "TYPE OF PROCESSING ={processing:A11} RESAMPLING ={resampling:A2}",
    "VOLUME #/# IN SET ={volume:Z2}/{volumes:Z2} PIXELS PER LINE ={pixels:I5}"
    " LINES PER BAND ={lines_on_volume:I5}/{lines:I5}",
    "START LINE # ={start_line:I5} BLOCKING FACTOR ={blocking_factor:I2}"
    " RECORD LENGTH ={record_length:I5} PIXEL SIZE ={pixel_size:F6.2}",
    "OUTPUT BITS PER PIXEL ={output_bits:I2} ACQUIRED BITS PER PIXEL ={acquired_bits:I2}",
    "BANDS PRESENT ={bands:A32}PRODUCT CODE ={product_code:A9}",
    "VERSION NO ={software_version:A12}        ACQUISITION TIME ={acquisition_time:T12}",
    "GENERATING COUNTRY ={country:A15}GENERATING AGENCY ={agency:A25}",
    "GENERATING FACILITY ={facility:A58}",
]
_RADIOMETRIC = [
    "BIASES AND GAINS IN THE BAND ORDER AS ON THIS TAPE",
    *(f"{{biases.{n}:F24.15}} {{gains.{n}:F24.15}}" for n in range(8)),
    "",
    "SENSOR GAIN STATE =" + "".join(f"{{gain_states.{n}:I4}}" for n in range(8)),
    "SENSOR STATE ={sensor_state:A65}",
]
_GEOMETRIC = [
    "GEOMETRIC DATA MAP PROJECTION ={projection:A4} ELLIPSOID ={ellipsoid:A18} DATUM ={datum:A6}",
    f"USGS PROJECTION PARAMETERS = {_parameter_fields(0, 2)}",
    *(_parameter_fields(first, 3) for first in (2, 5, 8, 11)),
    _parameter_fields(14, 1),
    *(_point_line(label, name) for label, name in CORNERS.items()),
    _point_line("CENTER", "center") + " {center_pixel:I5} {center_line:I5}",
    "OFFSET ={offset:I6} ORIENTATION ANGLE ={orientation:F6.2}",
    "SUN ELEVATION ANGLE ={sun_elevation:F4.1} SUN AZIMUTH ANGLE ={sun_azimuth:F5.1}",
]


class HeaderField(NamedTuple):
    """One field of the header, which occupies `text[start:end]`."""

    path: str
    kind: str
    """The letter of its format."""
    start: int
    end: int
    decimals: int

    @property
    def name(self) -> str:
        """What messages call it, with its bytes counted from 1."""
        name = re.sub(r"\.(\d+)", r"[\1]", self.path)
        return f"{name} (bytes {self.start + 1} to {self.end})"

    def decode(self, raw: str) -> Any:
        """Reads the field's characters. Blank text gives "", and any other blank field None."""
        text = raw.strip(" ")
        if not text:
            return "" if self.kind == "A" else None
        pattern, expected = _PATTERNS[self.kind]
        try:
            if match := re.fullmatch(pattern, text, re.ASCII):
                return self._convert(match)
        except ValueError:  # out of range, such as month 13
            pass
        raise InputError(f"The header's {self.name} is {raw!r}, not {expected}; correct it.")

    def _convert(self, match: re.Match[str]) -> Any:
        if self.kind in "XY":
            degrees = int(match[1]) + int(match[2]) / 60 + float(match[3]) / 3600
            if degrees > _MAX_MAGNITUDES[self.kind]:
                raise ValueError(degrees)
            return math.copysign(degrees, -1 if match[4] in "WS" else 1)
        if self.kind == "D":
            year, day, month = map(int, match.groups())
            return dt.date(year, month, day)
        if self.kind == "T":
            hour, minute, second, millisecond = map(int, match.groups())
            return dt.time(hour, minute, second, millisecond * 1000)
        if self.kind == "F":
            return float(match[0].replace("D", "E"))
        return match[0] if self.kind == "A" else int(match[0])

    def encode(self, value: Any) -> str:
        """Writes a value as the field's characters, or refuses one that the field cannot hold."""
        width = self.end - self.start
        if value is None:
            return " " * width
        text = self._format(value, width) if self._accepts(value) else None
        pattern, expected = _PATTERNS[self.kind]
        if text is None or not re.fullmatch(pattern, text.strip(" "), re.ASCII):
            raise InputError(
                f"The header's {self.name} is {value!r}; give {expected.split(' as ')[0]}."
            )
        if len(text) > width:
            raise InputError(
                f"The header's {self.name} is {value!r}, too wide for its {width} characters; "
                "give a value that fits."
            )
        return text

    def _accepts(self, value: Any) -> bool:
        """Whether a value has the field's type, and lies within its range."""
        limit = _MAX_MAGNITUDES.get(self.kind)
        has_type = isinstance(value, _TYPES[self.kind]) and type(value) is not bool
        return has_type and (limit is None or abs(value) <= limit)

    def _format(self, value: Any, width: int) -> str:
        if self.kind == "F":  # 17 significant digits and then zeros, as real headers have them
            return format(Decimal(f"{float(value):.16e}"), f"{width}.{self.decimals}f")
        if self.kind == "D":
            return f"{value.year:04d}{value.day:02d}{value.month:02d}"
        if self.kind == "T":
            return f"{value:%H:%M:%S}:{value.microsecond // 1000:03d}"
        if self.kind in "XY":
            # Rounded first, to ticks of 0.0001 second, so that 60 seconds carry into the minutes.
            all_minutes, ticks = divmod(round(abs(value) * 36_000_000), 600_000)
            degrees, minutes = divmod(all_minutes, 60)
            positive, negative = ("E", "W") if self.kind == "X" else ("N", "S")
            hemisphere = negative if value < 0 else positive
            return f"{degrees:0{width - 10}d}{minutes:02d}{ticks / 1e4:07.4f}{hemisphere}"
        return format(value, {"A": f"<{width}", "I": f"{width}d", "Z": f"0{width}d"}[self.kind])


def _compile_templates() -> tuple[str, tuple[HeaderField, ...]]:
    """Returns a header whose fields are all blank, and those fields."""
    header = ""
    fields = []
    records = ((_ADMINISTRATIVE, "REV            C"), (_RADIOMETRIC, "\n"), (_GEOMETRIC, "\n"))
    for lines, record_end in records:
        for line in lines + [""] * (_LINES_PER_RECORD - len(lines)):
            while match := _PLACEHOLDER.search(line):
                start = len(header) + match.start()
                width, decimals = int(match["width"]), int(match["decimals"] or 0)
                fields.append(
                    HeaderField(match["path"], match["kind"], start, start + width, decimals)
                )
                line = line[: match.start()] + " " * width + line[match.end() :]
            header += f"{line:79}\n"
        header += f"{record_end:>16}"
    return header, tuple(fields)


BLANK_HEADER, FIELDS = _compile_templates()
_FIXED_TEXTS = tuple(re.finditer(r"[^ \n]+( [^ \n]+)*|\n", BLANK_HEADER))
"""The labels and line feeds that every header has."""
# Each of these cuts all of its slices out of a header in one call, for speed.
_cut_fixed_texts = operator.itemgetter(*(slice(*fixed.span()) for fixed in _FIXED_TEXTS))
_cut_fields = operator.itemgetter(*(slice(field.start, field.end) for field in FIELDS))
_EXPECTED_FIXED_TEXTS = _cut_fixed_texts(BLANK_HEADER)


def read_fields(text: str) -> list[Any]:
    """Reads every field of a header, in the order of `FIELDS`."""
    return list(itertools.starmap(_read_field, enumerate(_cut_fields(text))))


@functools.lru_cache(maxsize=4096)  # a header is read several times, and headers differ little
def _read_field(index: int, raw: str) -> Any:
    return FIELDS[index].decode(raw)


def normalise_header(data: object) -> str:
    """Returns a header's 4,608 characters, whatever an editor did to its encoding and line ends."""
    text = _decode_text(data).replace("\r\n", "\n").replace("\r", "\n")
    if isinstance(data, str) and len(text) >= FIELDS[-1].start:
        text += BLANK_HEADER[len(text) :]  # TIFF readers trim a description's blank end
    if text.startswith("PRODUCT ID =") and (stray := re.search(r"[^ -~\n]", text[:HEADER_SIZE])):
        near = _field_near(stray.start()).name
        raise InputError(f"The header holds {stray[0]!r} near {near}; write it in ASCII.")
    _check_fixed_texts(text)
    if text[HEADER_SIZE:].strip(" \n\0\x1a"):
        raise InputError(f"The header goes on past its {HEADER_SIZE} bytes; remove what follows.")
    return text[:HEADER_SIZE]


def _decode_text(data: object) -> str:
    if isinstance(data, str):
        return data.removeprefix("\ufeff")
    if not isinstance(data, bytes | bytearray | memoryview):
        raise InputError(f"The header is a {type(data).__name__}; give its bytes.")
    raw = bytes(data[:MAX_ENCODED_SIZE]).removeprefix(codecs.BOM_UTF8)
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return raw.decode("utf-16" if is_utf16 else "utf-8", "replace")


def _check_fixed_texts(text: str) -> None:
    """Refuses a header at the first label or line feed that is not in its place."""
    if _cut_fixed_texts(text) == _EXPECTED_FIXED_TEXTS:
        return
    for fixed in _FIXED_TEXTS:
        if len(text) < fixed.end():
            raise InputError(
                f"The header has {len(text)} bytes, not {HEADER_SIZE}, and is cut short near "
                f"{_field_near(len(text)).name}; get a whole copy."
            )
        actual = text[fixed.start() : fixed.end()]
        if actual != fixed[0]:
            raise InputError(
                f"The header has {actual!r} at byte {fixed.start() + 1}, near "
                f"{_field_near(fixed.start() - 1).name}, where Fast Format Rev C has "
                f"{fixed[0]!r}; restore it."
            )


def _field_near(position: int) -> HeaderField:
    return next((field for field in FIELDS if field.end > position), FIELDS[-1])
