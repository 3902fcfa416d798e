"""Every fix names only what exists: flags in each command, and calls and arguments in Python.

The fixes are found in the package's source, so that one is tested even if no other test meets it.
"""

import ast
import functools
import importlib
import inspect
import re

import pytest
import surface
from support import ROOT

import geotiff_profiles as gp
from geotiff_profiles._conformance.profile import all_profiles
from geotiff_profiles._fixes import COMMANDS, Fix, Option, python_only, render, worded
from geotiff_profiles._options import COMPRESS, OPTIONS
from geotiff_profiles._standard import standard_of

PACKAGE = ROOT / "geotiff_profiles"
STAND_IN = "X"
"""Takes the place of any value that is known only when a function runs."""

# Modules, or functions in them, whose plain strings may name a call: only Python callers get there.
PYTHON_CALLERS_ONLY = {
    "_conformance/profile.py:derive",
    "_convert/regridding.py:_require_place",
    "_pixels/source.py:as_pixel_source",
    "_writing/plan.py:_choose_layout",
    "_writing/row_writer.py",
    "_writing/spec.py:pixels",
    "_writing/writer.py:write_together",
    "irs/_header.py:_check_part_types",
    "irs/_write.py:plan_product",
    "sidd/_options.py:parse_regrid",
}
# These have HTML, or the flags that are not in the table of options: --help, --version, --profile.
NOT_FIXES = {
    "_cli/__init__.py",
    "_cli/help.py",
    "_cli/validate.py:_as_text",
    "_review/page.py:render_page",
}

FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
PYTHON_SPELLING = re.compile(r"\bgp\.|\.[a-z_]+\(|\b[a-z_]+=")
PYTHON_TOKEN = re.compile(
    r"(?P<name>\bgp(?:\.\w+)+|\w*\.[a-z_]+(?=\())(?P<call>\()?"
    r'|(?<![\w?])(?P<keyword>[a-z_]+)=(?!")'  # not in a URL's query, nor an XML attribute
    r"|(?P<open>\()|(?P<close>\))"
)


# What exists.


@functools.cache
def flags_of(command):
    return {entry.split()[0] for entry in surface.flags()[command]}


@functools.cache
def public_callables():
    """Pairs of a name and a public function, class or method. Methods' names start with a dot."""
    pairs = []
    for module in (gp, gp.dged, gp.esm, gp.irs, gp.sidd):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isfunction(value) or inspect.isclass(value):
                pairs.append(
                    (module.__name__.replace("geotiff_profiles", "gp") + f".{name}", value)
                )
            if inspect.isclass(value):
                methods = inspect.getmembers(value, callable)
                pairs += [(f".{key}", method) for key, method in methods if key[0] != "_"]
    return pairs


@functools.cache
def keywords_of(name=None):
    """The arguments of the public calls of this name; by default, those of any public call."""
    keywords = set()
    for known, value in public_callables():
        if name in (None, known):
            try:
                keywords.update(inspect.signature(value).parameters)
            except ValueError:  # inherited from a built-in type
                continue
    return keywords


# What is wrong with one fix.


def faults_in_commands(fix):
    for command in COMMANDS:
        text = render(fix, command)
        for flag in FLAG.findall(text):
            if flag not in flags_of(command):
                yield f"{command} has no {flag}: {text}"
        if PYTHON_SPELLING.search(text):
            yield f"{command} prints Python: {text}"


def faults_in_python(fix):
    if FLAG.search(fix):
        yield f"Python is given a flag: {fix}"
    open_calls = [None]
    for token in PYTHON_TOKEN.finditer(fix):
        if name := token["name"]:
            if not name.startswith("gp."):
                name = name[name.index(".") :]
            if name not in dict(public_callables()) and not hasattr(gp, name.removeprefix("gp.")):
                yield f"there is no {name}: {fix}"
            if token["call"]:
                open_calls.append(name)
        elif token["open"]:
            open_calls.append(open_calls[-1])
        elif token["close"]:
            open_calls = open_calls[:-1] or [None]
        elif token["keyword"] not in keywords_of(open_calls[-1]):
            yield f"{open_calls[-1] or 'the API'} has no argument {token['keyword']}: {fix}"


def faults_of(fix):
    return [*faults_in_commands(fix), *faults_in_python(fix)]


# Finding the fixes in the source.


class Scope:
    """A module's namespace, as the code in one of its functions, or outside any, sees it."""

    def __init__(self, module, function=None):
        self.namespace = vars(module)
        self.local_names = set()
        for node in ast.walk(function) if function else ():
            if isinstance(node, ast.arg):
                self.local_names.add(node.arg)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                self.local_names.add(node.id)

    def is_global(self, node):
        """Whether an expression uses nothing but the module's own names."""
        names = {name.id for name in ast.walk(node) if isinstance(name, ast.Name)}
        return names <= self.namespace.keys() and not names & self.local_names

    def maker_in(self, node):
        """For a call that makes a fix or an option: what it calls. For any other node, None."""
        if not (isinstance(node, ast.Call) and self.is_global(node.func)):
            return None
        is_computed = any(isinstance(part, ast.Call) for part in ast.walk(node.func))
        if is_computed and not self.maker_in(node.func):  # OPTION.spelt(...) is safe to run
            return None
        try:
            called = self.evaluate(node.func)
        except (AttributeError, KeyError):  # of another platform, or of a module not yet loaded
            return None
        unwrapped = called.func if isinstance(called, functools.partial) else called
        owner = getattr(called, "__self__", called)
        is_maker = any(unwrapped is maker for maker in (Fix, worded, python_only, Option))
        return called if is_maker or isinstance(owner, Option) else None

    def evaluate(self, node):
        """An expression's value, with the stand-in for each part that is local."""
        if isinstance(node, ast.Starred):
            return STAND_IN
        if self.is_global(node):
            return eval(compile(ast.Expression(node), "<fix>", "eval"), self.namespace)
        if maker := self.maker_in(node):
            keywords = {item.arg: self.evaluate(item.value) for item in node.keywords}
            return maker(*map(self.evaluate, node.args), **keywords)
        match node:
            case ast.BinOp(left, ast.Add(), right):
                return self._joined([left, right], "")
            case ast.IfExp(_, body, orelse):
                return self._joined([body, orelse], " ")
            case ast.JoinedStr(values):
                return "".join(v.value if isinstance(v, ast.Constant) else STAND_IN for v in values)
        return STAND_IN

    def _joined(self, nodes, separator):
        first, second = (self.evaluate(node) for node in nodes)
        if isinstance(first, str | Option) and isinstance(second, str | Option):
            return Fix(first, separator, second)
        return STAND_IN


def walk(node, module, scope, function="", worded_within=False):
    """Yields each node but docstrings, with its scope, its function's name and a flag.

    The flag says whether the node is in a call that tells Python's words from a command's.
    """
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.FunctionDef) and not function:
        scope, function = Scope(module, node), node.name
    yield node, scope, function, worded_within
    worded_within = worded_within or scope.maker_in(node) not in (None, Fix)
    for child in ast.iter_child_nodes(node):
        yield from walk(child, module, scope, function, worded_within)


@functools.cache
def package_nodes():
    """What `walk` yields for every module, each after the module's path."""
    nodes = []
    for path in sorted(PACKAGE.rglob("*.py")):
        relative = path.relative_to(PACKAGE)
        if relative.name not in ("__main__.py", "_fixes.py"):
            parts = [part for part in relative.with_suffix("").parts if part != "__init__"]
            module = importlib.import_module(".".join(["geotiff_profiles", *parts]))
            tree = ast.parse(path.read_text("utf-8"))
            nodes += [(relative.as_posix(), *item) for item in walk(tree, module, Scope(module))]
    return nodes


# The tests.


def every_option():
    own_options = [
        option for profile in all_profiles() for option in standard_of(profile).options()
    ]
    return list(dict.fromkeys([*OPTIONS, *own_options]))


@pytest.mark.parametrize("option", every_option(), ids=lambda option: option.flag)
def test_an_option_names_what_exists(option):
    assert faults_of(Fix(option)) + faults_of(option(STAND_IN)) == []
    assert all(option.flag in flags_of(command) for command in option.commands)


def test_every_fix_in_the_package_names_what_exists():
    count, faults = 0, []
    for path, node, scope, _, _ in package_nodes():
        if scope.maker_in(node):
            value = scope.evaluate(node)
            count += isinstance(value, Fix)
            faults += [f"{path}:{node.lineno}: {fault}" for fault in faults_of(Fix(value))]
    assert count > 200
    assert faults == []


def names_the_interface(text):
    """Whether a text names a flag, a public call or one of its arguments."""
    for token in PYTHON_TOKEN.finditer(text):
        if name := token["name"]:
            if name.startswith("gp.") or name[name.index(".") :] in dict(public_callables()):
                return True
        elif token["keyword"] and token["keyword"] in keywords_of():
            return True
    return bool(FLAG.search(text))


def test_no_plain_string_names_a_flag_or_a_call():
    faults, excuses_used = [], set()
    for path, node, _, function, worded_within in package_nodes():
        is_plain = isinstance(node, ast.Constant) and isinstance(node.value, str)
        if is_plain and not worded_within and names_the_interface(node.value):
            excuses = {path, f"{path}:{function}"} & (PYTHON_CALLERS_ONLY | NOT_FIXES)
            excuses_used |= excuses
            if not excuses:
                faults.append(f"{path}:{function}, line {node.lineno}: {node.value}")
    assert faults == []
    assert excuses_used == PYTHON_CALLERS_ONLY | NOT_FIXES


def test_no_f_string_flattens_a_fix():
    faults = []
    for path, node, scope, _, _ in package_nodes():
        if isinstance(node, ast.FormattedValue):
            is_name = isinstance(node.value, ast.Name | ast.Attribute)
            may_be_fix = is_name or scope.maker_in(node.value)
            if may_be_fix and isinstance(scope.evaluate(node.value), Fix | Option):
                faults.append(f"{path}:{node.lineno}: {ast.unparse(node.value)}")
    assert faults == []


@pytest.mark.parametrize(
    ("fix", "fault"),
    [
        (worded("compress it", "give --compres"), "convert has no --compres"),
        (worded("compress it", "give --compress"), "validate has no --compress"),
        (Fix(Option("--squeeze", "level={}")), "convert has no --squeeze"),
        (Fix("give --overwrite"), "Python is given a flag"),
        (Fix("give crs=4326"), "convert prints Python"),
        (Fix("call .tiles(256)"), "repair prints Python"),
        (python_only("gp.sidd.build(...)"), "there is no gp.sidd.build"),
        (python_only(".squeeze()"), "there is no .squeeze"),
        (python_only("squeeze=True"), "the API has no argument squeeze"),
        (Fix(COMPRESS.spelt(".compress(crs={})")), ".compress has no argument crs"),
    ],
)
def test_a_planted_fault_is_found(fix, fault):
    assert any(text.startswith(fault) for text in faults_of(fix))
