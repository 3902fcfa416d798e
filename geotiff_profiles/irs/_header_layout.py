"""Where each field of a Fast Format Rev C header lies, and how it is spelt."""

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

SIZE = 4608
CORNERS = {"UL": "upper_left", "UR": "upper_right", "LR": "lower_right", "LL": "lower_left"}


def _scene(prefix: str, lead: str) -> list[str]:
    lines = [
        " LOCATION ={@location:A17} ACQUISITION DATE ={@acquisition_date:D8}",
        "SATELLITE ={@satellite:A10} SENSOR ={@sensor:A10} SENSOR MODE ={@sensor_mode:A6}"
        " LOOK ANGLE ={@look_angle:F6.2}",
    ]
    return [line.replace("@", prefix) for line in (lead + lines[0], lines[1])]


def _point(label: str, name: str) -> str:
    fields = "{@.longitude:X13} {@.latitude:Y12} {@.easting:F13.3} {@.northing:F13.3}"
    return f"{label} = {fields.replace('@', name)}"


def _parameters(first: int, count: int) -> str:
    return " ".join(f"{{parameters.{n}:F24.15}}" for n in range(first, first + count))


# A is text, I and Z (zero-padded) whole numbers, F a decimal, D a date, T a time, X and Y angles.
_ADMINISTRATIVE = [
    *_scene("", "PRODUCT ID ={product_id:A11}"),
    *(line for n in range(3) for line in _scene(f"further_scenes.{n}.", " " * 23)),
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
    f"USGS PROJECTION PARAMETERS = {_parameters(0, 2)}",
    *(_parameters(first, 3) for first in (2, 5, 8, 11)),
    _parameters(14, 1),
    *(_point(label, name) for label, name in CORNERS.items()),
    _point("CENTER", "center") + " {center_pixel:I5} {center_line:I5}",
    "OFFSET ={offset:I6} ORIENTATION ANGLE ={orientation:F6.2}",
    "SUN ELEVATION ANGLE ={sun_elevation:F4.1} SUN AZIMUTH ANGLE ={sun_azimuth:F5.1}",
]
_SLOT = re.compile(r"\{([\w.]+):([A-Z])(\d+)(?:\.(\d+))?\}")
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
    "A": str, "I": numbers.Integral, "Z": numbers.Integral, "D": dt.date, "T": dt.time,
}  # fmt: skip


class Field(NamedTuple):
    path: str
    kind: str
    start: int
    end: int
    decimals: int

    @property
    def name(self) -> str:
        name = re.sub(r"\.(\d+)", r"[\1]", self.path)
        return f"{name} (bytes {self.start + 1} to {self.end})"

    def read(self, raw: str) -> Any:
        """Of its own characters. Blank text is "", and any other blank field None."""
        text, (pattern, wanted) = raw.strip(" "), _PATTERNS[self.kind]
        if not text:
            return "" if self.kind == "A" else None
        try:
            if match := re.fullmatch(pattern, text, re.ASCII):
                return _value(self.kind, match)
        except ValueError:
            pass
        raise InputError(f"The header's {self.name} is {raw!r}, not {wanted}; correct it.")

    def spelt(self, value: Any) -> str:
        width = self.end - self.start
        if value is None:
            return " " * width
        fits = isinstance(value, _TYPES.get(self.kind, numbers.Real)) and type(value) is not bool
        limit = {"X": 180, "Y": 90, "F": 1e30}.get(self.kind)
        text = self._text(value, width) if fits and (limit is None or abs(value) <= limit) else None
        pattern, wanted = _PATTERNS[self.kind]
        if text is None or not re.fullmatch(pattern, text.strip(" "), re.ASCII):
            raise InputError(
                f"The header's {self.name} is {value!r}; give {wanted.split(' as ')[0]}."
            )
        if len(text) > width:
            raise InputError(
                f"The header's {self.name} is {value!r}, too wide for its {width} characters; "
                "give a value that fits."
            )
        return text

    def _text(self, value: Any, width: int) -> str:
        if self.kind == "F":  # 17 significant digits and then zeros, as real headers have them
            return format(Decimal(f"{float(value):.16e}"), f"{width}.{self.decimals}f")
        if self.kind == "D":
            return f"{value.year:04d}{value.day:02d}{value.month:02d}"
        if self.kind == "T":
            return f"{value:%H:%M:%S}:{value.microsecond // 1000:03d}"
        if self.kind in "XY":
            minutes, seconds = divmod(round(abs(value) * 36_000_000), 600_000)
            side = ("EW" if self.kind == "X" else "NS")[int(value < 0)]
            return f"{minutes // 60:0{width - 10}d}{minutes % 60:02d}{seconds / 1e4:07.4f}{side}"
        return format(value, {"A": f"<{width}", "I": f"{width}d", "Z": f"0{width}d"}[self.kind])


def _value(kind: str, match: re.Match[str]) -> Any:
    if kind in "XY":
        degrees = int(match[1]) + int(match[2]) / 60 + float(match[3]) / 3600
        if degrees > (180 if kind == "X" else 90):
            raise ValueError(degrees)
        return math.copysign(degrees, -1 if match[4] in "WS" else 1)
    if kind == "D":
        return dt.date(int(match[1]), int(match[3]), int(match[2]))
    if kind == "T":
        return dt.time(int(match[1]), int(match[2]), int(match[3]), int(match[4]) * 1000)
    if kind == "F":
        return float(match[0].replace("D", "E"))
    return match[0] if kind == "A" else int(match[0])


def _compile() -> tuple[str, tuple[Field, ...]]:
    blank, fields = "", []
    records = ((_ADMINISTRATIVE, "REV            C"), (_RADIOMETRIC, "\n"), (_GEOMETRIC, "\n"))
    for lines, tail in records:
        for line in lines + [""] * (19 - len(lines)):
            while slot := _SLOT.search(line):
                start, width = len(blank) + slot.start(), int(slot[3])
                fields.append(Field(slot[1], slot[2], start, start + width, int(slot[4] or 0)))
                line = line[: slot.start()] + " " * width + line[slot.end() :]
            blank += f"{line:79}\n"
        blank += f"{tail:>16}"
    return blank, tuple(fields)


BLANK, FIELDS = _compile()
_FIXED_TEXT = tuple(re.finditer(r"[^ \n]+( [^ \n]+)*|\n", BLANK))
_fixed_texts = operator.itemgetter(*(slice(*fixed.span()) for fixed in _FIXED_TEXT))
_raw_fields = operator.itemgetter(*(slice(field.start, field.end) for field in FIELDS))
_AS_FIXED = _fixed_texts(BLANK)


def field_values(text: str) -> list[Any]:
    """In the order of `FIELDS`."""
    return list(itertools.starmap(_read, enumerate(_raw_fields(text))))


@functools.lru_cache(maxsize=4096)  # a header is read several times, and its like differ little
def _read(index: int, raw: str) -> Any:
    return FIELDS[index].read(raw)


def header_text(data: Any) -> str:
    """The header's 4,608 characters, whatever an editor did to its line ends."""
    if isinstance(data, bytes | bytearray | memoryview):
        raw = bytes(data[: 4 * SIZE]).removeprefix(codecs.BOM_UTF8)
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8", "replace")
    elif isinstance(data, str):
        text = data.removeprefix("\ufeff")
    else:
        raise InputError(f"The header is a {type(data).__name__}; give its bytes.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if isinstance(data, str) and len(text) >= FIELDS[-1].start:
        text += BLANK[len(text) :]  # TIFF readers trim a description's blank end
    if text.startswith(BLANK[:12]) and (stray := re.search(r"[^ -~\n]", text[:SIZE])):
        near = _field_near(stray.start()).name
        raise InputError(f"The header holds {stray[0]!r} near {near}; write it in ASCII.")
    for fixed in () if _fixed_texts(text) == _AS_FIXED else _FIXED_TEXT:
        found = text[fixed.start() : fixed.end()]
        if len(text) < fixed.end():
            raise InputError(
                f"The header has {len(text)} bytes, not {SIZE}, and is cut short near "
                f"{_field_near(len(text)).name}; get a whole copy."
            )
        if found != fixed[0]:
            raise InputError(
                f"The header has {found!r} at byte {fixed.start() + 1}, near "
                f"{_field_near(fixed.start() - 1).name}, where Fast Format Rev C has "
                f"{fixed[0]!r}; restore it."
            )
    if text[SIZE:].strip(" \n\0\x1a"):
        raise InputError(f"The header goes on past its {SIZE} bytes; remove what follows.")
    return text[:SIZE]


def _field_near(position: int) -> Field:
    return next((field for field in FIELDS if field.end > position), FIELDS[-1])
