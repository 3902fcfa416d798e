"""Checks SIDD and SICD documents against the schemas that sarkit carries, if it is installed."""

import functools
import threading
from typing import NamedTuple

from lxml import etree

from .._errors import MissingExtraError, import_extra
from .._xml.documents import Element, local_name, namespace

_LOCK = threading.Lock()  # a compiled schema keeps its error log on itself


class SchemaCheck(NamedTuple):
    not_run_because: str | None = None
    fault: str | None = None


@functools.lru_cache(maxsize=32)
def _schema(kind: str, space: str) -> etree.XMLSchema | str:
    try:
        versions = import_extra(f"sarkit.{kind.lower()}", "sar").VERSION_INFO
    except MissingExtraError:
        return "the [sar] extra is not installed"
    if space not in versions:
        return f"sarkit has no schema for {space[:60]}"
    return etree.XMLSchema(file=str(versions[space]["schema"]))


def check_schema(root: Element) -> SchemaCheck:
    with _LOCK:
        schema = _schema(local_name(root), namespace(root))
        if isinstance(schema, str):
            return SchemaCheck(not_run_because=schema)
        if schema.validate(root):
            return SchemaCheck()
        first = schema.error_log[0]
        return SchemaCheck(fault=f"line {first.line}: {first.message[:300]}")
