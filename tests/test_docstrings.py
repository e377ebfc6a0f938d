"""The API reference lists every public name, and its docstrings match the signatures."""

import inspect
import re
import runpy
from functools import cached_property
from pkgutil import resolve_name

import public_api
from studies import ROOT

API = runpy.run_path(str(ROOT / "docs/public_api.py"))
LISTED = [path for paths in API["SECTIONS"].values() for path in paths]
SHOWN = {name: value for name, value in API["shown"]() if name not in API["DATA"]}
CLASSES = {name: value for name, value in SHOWN.items() if inspect.isclass(value)}
PROPERTIES = {name: value for name, value in SHOWN.items() if isinstance(value, property | cached_property)}
FUNCTIONS = {name: value for name, value in SHOWN.items() if name not in CLASSES | PROPERTIES}


def docstring(value):
    """Its own, and not one that it inherits."""
    return inspect.cleandoc(value.__doc__ or "")


def documented(value):
    section = re.search(r"^Args:\n((?: {4}.*\n?)+)", docstring(value), re.MULTILINE)
    return re.findall(r"^ {4}(\*{0,2}\w+): \S", section[1], re.MULTILINE) if section else []


def arguments(function):
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    parameters = inspect.signature(function).parameters.values()
    return [stars.get(each.kind, "") + each.name for each in parameters if each.name not in ("self", "cls")]


def fields(cls):
    if "__init__" in API["INTERNAL"].get(cls.__name__, ()):
        return []
    if hasattr(cls, "_fields"):
        return list(cls._fields)
    return arguments(cls.__init__) if inspect.isfunction(cls.__init__) else []


def test_every_public_name_is_listed_once():
    names = (name.split(":") for name in public_api.names() if " = " not in name)
    public = {f"{module}.{name}" for module, name in names if "." not in name}
    listed = {id(resolve_name(path)) for path in LISTED}  # `Range` has two public names, and one entry
    assert [path for path in public if id(resolve_name(path)) not in listed] == []
    assert len(listed) == len(LISTED)


def test_internal_members_exist():
    classes = {cls.__name__: cls for cls in CLASSES.values()}
    internal = [(name, member) for name, members in API["INTERNAL"].items() for member in members]
    assert [(name, member) for name, member in internal if not hasattr(classes[name], member)] == []


def test_constants_and_type_aliases_are_described_where_they_are_defined():
    for path, module in API["DATA"].items():
        source = inspect.getsource(resolve_name(module))
        assert re.search(rf'^{path.rpartition(".")[2]} = .*\n(?:[ }})].*\n)*"""', source, re.MULTILINE), path


def test_each_docstring_starts_with_a_sentence_on_one_line():
    # `gridstow plugins` prints the first line alone.
    summary = re.compile(r"[A-Z].*\.(\n\n|\Z)")
    assert [name for name, value in SHOWN.items() if not summary.match(docstring(value))] == []


def test_no_colon_makes_a_type_of_the_words_before_it():
    starts = {name: docstring(value).partition("\n")[0] for name, value in PROPERTIES.items()}
    for name, value in FUNCTIONS.items():
        starts[name] = "".join(re.findall(r"^(?:Returns|Yields):\n(.*)", docstring(value), re.MULTILINE))
    assert [name for name, line in starts.items() if ":" in line] == []


def test_functions_document_their_arguments_in_order():
    assert [name for name, value in FUNCTIONS.items() if documented(value) != arguments(value)] == []


def test_functions_document_what_they_return():
    def is_right(function):
        returns = inspect.signature(function).return_annotation not in (None, "None")
        return returns == bool(re.search(r"^(Returns|Yields):\n {4}\S", docstring(function), re.MULTILINE))

    assert [name for name, value in FUNCTIONS.items() if not is_right(value)] == []


def test_classes_document_the_fields_that_no_listed_base_does():
    def mismatch(cls):
        inherited = {name for base in API["listed_bases"](cls) for name in documented(base)}
        own, given = set(documented(cls)), set(fields(cls))
        return (own - given) | (given - own - inherited)

    assert {name: wrong for name, cls in CLASSES.items() if (wrong := mismatch(cls))} == {}
