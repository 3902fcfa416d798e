"""The public surface as plain data: names, signatures, fields, flags and rule ids.

To freeze a release, run this file in its checkout and store what it prints.
"""

import argparse
import dataclasses
import enum
import inspect
import json

import geotiff_profiles as gp
from geotiff_profiles._cli.__init__ import parser


def _parameters(function):
    return [
        [item.name, item.kind.name, None if item.default is item.empty else repr(item.default)]
        for item in inspect.signature(function).parameters.values()
        if not item.name.startswith("_")
    ]


def _of_class(name, kind):
    if issubclass(kind, enum.Enum):
        return {f"{name}.{member.name}": member.value for member in kind}
    bases = [base.__name__ for base in kind.__mro__[1:] if issubclass(base, BaseException)]
    found = {f"{name} is a {base}": None for base in bases}
    own = [base for base in kind.__mro__ if base.__module__.startswith("geotiff_profiles")]
    members = {member for base in own for member in vars(base)} | set(getattr(kind, "_fields", ()))
    if dataclasses.is_dataclass(kind):
        members |= {field.name for field in dataclasses.fields(kind)}
    for member in sorted(members):
        value = getattr(kind, member, None)
        if not member.startswith("_") or member == "__init__":
            found[f"{name}.{member}"] = (
                _parameters(value) if inspect.isroutine(value) and callable(value) else None
            )
    return found


def names(module=gp, prefix="gp"):
    found = {}
    for name in module.__all__:
        value, full = getattr(module, name), f"{prefix}.{name}"
        found[full] = _parameters(value) if inspect.isfunction(value) else None
        if inspect.ismodule(value):
            found |= names(value, full)
        elif inspect.isclass(value):
            found |= _of_class(full, value)
    return found


def flags():
    """By command: each flag, positional argument and choice."""
    main = parser()
    (commands,) = (a for a in main._actions if isinstance(a, argparse._SubParsersAction))
    found = {}
    for name, command in {"": main, **commands.choices}.items():
        command.format_help()
        found[name] = sorted(
            f"{flag} {choice}".strip()
            for action in command._actions
            for flag in action.option_strings or [action.metavar or action.dest]
            for choice in ["", *(action.choices or ())]
        )
    return found


def rule_ids():
    profiles = (getattr(gp, name) for name in gp.__all__)
    return {p.name: sorted(r.id for r in p.rules) for p in profiles if isinstance(p, gp.Profile)}


if __name__ == "__main__":
    parts = {"names": names(), "flags": flags(), "rules": rule_ids()}
    blocks = (
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in items.items())
        + "\n}"
        for part, items in parts.items()
    )
    print("{" + ",\n".join(blocks) + "}")
