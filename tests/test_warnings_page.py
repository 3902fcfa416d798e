"""The manual lists every warning that the library can give, and no other."""

import ast
import re

from support import ROOT

from geotiff_profiles._conformance.profile import all_profiles

# The calls whose first argument is a finding's id, and what each puts before it.
PREFIXES = {
    "input_warning": "",
    "warning": "",
    "Notice": "",
    "Finding": "",
    "_add_finding": "",
    "with_warning": "convert.",
}


def text_of(node, constants):
    """A string literal's value, or that of the module's constant that the node names."""
    node = constants.get(node.id) if isinstance(node, ast.Name) else node
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def warning_ids_in(path):
    module = ast.parse(path.read_text(encoding="utf-8"))
    constants = {ast.unparse(n.targets[0]): n.value for n in module.body if type(n) is ast.Assign}
    for call in ast.walk(module):
        if isinstance(call, ast.Call):
            name = getattr(call.func, "attr", None) or getattr(call.func, "id", None)
            if name in PREFIXES:
                texts = [text_of(argument, constants) for argument in call.args]
                if texts and texts[0] and " " not in texts[0] and "error" not in texts:
                    yield PREFIXES[name] + texts[0]


def ids_on(page):
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    return set(re.findall(r"`(?!gp\.)([a-z0-9]+\.[a-z0-9-]+)`", text))


def test_the_manual_lists_exactly_the_warnings_of_the_source():
    paths = (ROOT / "geotiff_profiles").rglob("*.py")
    in_source = {rule for path in paths for rule in warning_ids_in(path)}
    on_profile_pages = {rule for profile in all_profiles() for rule in ids_on(profile.name)}
    assert in_source - ids_on("warnings") - on_profile_pages == set(), "add to docs/warnings.md"
    assert ids_on("warnings") - in_source == set(), "remove from docs/warnings.md"
