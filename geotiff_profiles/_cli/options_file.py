"""Reads flags from a TOML file, and gives their values to those that the command line left out.

A key is a flag's long name. Keys at the top are for whichever command reads the file, and those in
a table such as [convert] only for that command. Each value goes through its flag's own parser.
The file is data: it can name a built-in profile, but never code to load.
"""

import difflib
import tomllib
from argparse import ArgumentTypeError, Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import _options as options
from .._errors import InputError
from .._fixes import COMMANDS, Fix, Option, render
from .flags import is_given
from .site_profiles import names_code
from .terminal import complain

_RECORD_FLAGS = (options.TITLE, options.ABSTRACT, options.ORIGINATOR, options.BAND_DESCRIPTIONS)
# A flag on the command line also overrides the keys that cannot go with it.
_DISPLACES = {
    options.TILES: (options.STRIPS,),
    options.STRIPS: (options.TILES,),
    options.METADATA: _RECORD_FLAGS,
    options.TITLE: (options.METADATA,),
    options.QUIET: (options.JSON,),
    options.JSON: (options.QUIET,),
}


def apply_options_file(arguments: Namespace) -> None:
    """Sets each flag that the file has and the command line has not."""
    path = arguments.options
    by_key = {_plain_key(option.flag): option for option in arguments.known_options}
    del by_key[options.OPTIONS_FILE.dest]
    values = {}
    for key, value in _keys_for(arguments.command, _read_toml(path), path).items():
        if key == "profile" and key not in by_key:  # inspect has no use for the site's profile
            continue
        if key not in by_key:
            raise _unknown_key_error(path, key, arguments.command, by_key)
        values[by_key[key]] = _parse_value(by_key[key], value, f"In {path}, {key}")

    overridden = [option for option in by_key.values() if is_given(arguments, option)]
    overridden += [other for option in overridden for other in _DISPLACES.get(option, ())]
    if options.COMPRESS in overridden and not arguments.compress.startswith("jpeg"):
        overridden.append(options.QUALITY)
    compress = values.get(options.COMPRESS)
    if options.COMPRESS in overridden and compress == "deflate" != arguments.compress:
        overridden.append(options.LEVEL)
    _warn_of_release_under_another_level(arguments, values)
    for option, value in values.items():
        # By flag, since a standard that shares one has its own copy of the option.
        if option.flag not in {other.flag for other in overridden}:
            setattr(arguments, option.dest, value)


def _warn_of_release_under_another_level(
    arguments: Namespace, values: Mapping[Option, Any]
) -> None:
    level, release = values.get(options.CLASSIFICATION), values.get(options.RELEASABLE_TO)
    if not (level and release) or is_given(arguments, options.RELEASABLE_TO):
        return
    if (arguments.classification or level).lower() != level.lower():
        warning = Fix(
            f"Warning: {arguments.options} releases {level} products to {release}, and this "
            f"{arguments.classification} one is released to them too; to change that, give ",
            options.RELEASABLE_TO,
            ".",
        )
        complain(render(warning, arguments.command))


def _read_toml(path: str) -> dict[str, Any]:
    try:
        data = Path(path).read_bytes()
        is_utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))  # as PowerShell writes
        return tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        fault = f"cannot be read ({error.strerror}); check its path"
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        fault = f"is not in UTF-8 at line {line}; save it as UTF-8"
    except tomllib.TOMLDecodeError as error:
        fault = (
            f"is not TOML: {error}; write each key once, as in title = 'Sheet 12', with text in "
            "straight quotes, and a Windows path in single ones"
        )
    raise InputError(f"The options file {path} {fault}.")


def _plain_key(key: str) -> str:
    return key.lower().replace("_", "-").removeprefix("--")


def _keys_for(command: str, document: Mapping[str, Any], path: str) -> dict[str, Any]:
    """The keys at the top, and over them those in the command's own table."""
    tables = {name: value for name, value in document.items() if isinstance(value, dict)}
    if unknown := [name for name in tables if name not in COMMANDS]:
        raise InputError(
            f"{path} has the table [{unknown[0]}], which is no command; name it after one, such "
            f"as [{command}], or leave that line out."
        )
    top = {key: value for key, value in document.items() if key not in tables}
    values: dict[str, Any] = {}
    for table in (top, tables.get(command, {})):
        plain = [_plain_key(key) for key in table]
        if repeated := [key for key in plain if plain.count(key) > 1]:
            raise InputError(f"{path} has {repeated[0]} twice, in two spellings; keep one.")
        values |= zip(plain, table.values(), strict=True)
    return values


def _unknown_key_error(
    path: str, key: str, command: str, known: Mapping[str, Option]
) -> InputError:
    shared = {_plain_key(option.flag): option for option in options.OPTIONS}
    if key == options.OPTIONS_FILE.dest:
        fix = "one options file cannot name another, so copy its keys here"
    elif key in shared:
        fix = f"move it into a table, under the line [{shared[key].commands[0]}]"
    else:
        fix = f"the nearest is {difflib.get_close_matches(key, known, 1, cutoff=0)[0]!r}"
    return InputError(f"{path} has the key {key!r}, which {command} does not take; {fix}.")


def _parse_value(option: Option, value: object, subject: str) -> object:
    """What the flag's own parser makes of a TOML value. `subject` starts any error."""
    action = option.parser.get("action")
    if action == "store_true":
        if not isinstance(value, bool):
            raise InputError(f"{subject} is {value!r}; give true or false, without quotes.")
        return value
    if isinstance(value, bool) and "const" in option.parser:
        return option.parser["const"] if value else None
    if isinstance(value, bool) and option == options.SOURCE_ALPHA:
        return value
    items = value if isinstance(value, list) else [value]
    if not all(type(item) in (str, int, float) for item in items):
        raise InputError(f"{subject} is {value}; give a number, or text in quotes.")
    texts = [str(item) for item in items]
    if action == "append":
        return [_parse_text(option, text, subject) for text in texts]
    if isinstance(value, list) and any("," in text for text in texts):
        raise InputError(f"{subject} has a comma within an item, which would split it; reword it.")
    is_size = option in (options.TILES, options.SPLIT)
    return _parse_text(option, ("x" if is_size else ",").join(texts), subject)


def _parse_text(option: Option, text: str, subject: str) -> object:
    if option.dest == "profile" and names_code(text):
        raise InputError(
            f"{subject} is {text!r}, but an options file may not name code to load; give that "
            "profile on the command line."
        )
    try:
        value = option.parser.get("type", str)(text)
    except ArgumentTypeError as error:
        raise InputError(f"{subject} is wrong: {error}.") from None
    except ValueError:
        kind = "a whole number" if option.parser["type"] is int else "a number"
        raise InputError(f"{subject} is {text!r}; give {kind}.") from None
    choices = option.parser.get("choices")
    if choices is not None and value not in choices:
        raise InputError(f"{subject} is {text!r}; choose one of {', '.join(choices)}.")
    return value
