"""Every public name has a docstring that mentions its arguments, and whose examples run.

A method that only actorq calls has a docstring that begins "Internal:", which keeps it out of
the reference.
"""

import ast
import doctest
import enum
import functools
import inspect
import pkgutil
import re
import typing

import attrs
import pytest

import actorq as aq
import actorq.testing
from tests.support import ROOT

MODULES = (aq, aq.loads, aq.rules, aq.envs, aq.sumo, actorq.testing)
EXPORTED = [getattr(module, name) for module in MODULES for name in module.__all__]
GIVEN = [
    pkgutil.resolve_name(name)
    for name in re.findall(
        r"autoclass:: ([\w.]+)", (ROOT / "docs/reference/values.rst").read_text("utf-8")
    )
]
PUBLIC = [each for each in EXPORTED + GIVEN if not inspect.ismodule(each)]
# Users only hand these back to actorq, or print them.
OPAQUE = {"Rule", "Plan", "ProtocolControl", "Dice", "Demand", "Map"}
# Users get these ready made, so the arguments of their constructors are no concern of theirs.
READY_MADE = {aq.Simulation, aq.LinkHandle, aq.Interrupted, actorq.testing.Harness, *GIVEN}
# These mean the same wherever they appear, so a docstring need not mention them.
SELF_EXPLAINING = {"link", "path", "result", "round", "scenario", "seed", "torus", "trace"}


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("actorq.")


def functions_of(public):
    """A function, or those behind a class's public methods and properties, inherited ones too."""
    if not inspect.isclass(public):
        yield public
        return
    for name, member in inspect.getmembers_static(public):
        for wrapped in ("fget", "func", "__func__"):
            member = getattr(member, wrapped, member)
        is_written_out = inspect.isfunction(member) and member.__name__ == name
        is_public = not name.startswith("_") and is_written_out and is_ours(member)
        if is_public and not (member.__doc__ or "").startswith("Internal:"):
            yield member


def arguments_of(function):
    for name, parameter in inspect.signature(function).parameters.items():
        if typing.get_origin(parameter.annotation) is typing.Unpack:
            yield from typing.get_args(parameter.annotation)[0].__annotations__
        elif name not in ("self", "cls"):
            yield name


def fields_of(cls):
    if issubclass(cls, enum.Enum):
        return list(cls.__members__)
    names = list(attrs.fields_dict(cls) if attrs.has(cls) else getattr(cls, "_fields", ()))
    written = [vars(cls).get(name) for name in ("__init__", "__new__")]
    if not names and cls not in READY_MADE:
        names += [
            name for each in written if inspect.isfunction(each) for name in arguments_of(each)
        ]
    names += [name for name in vars(cls).get("__slots__", ()) if name not in names]
    return [name for name in names if not name.startswith("_") and not is_internal(cls, name)]


def is_internal(cls, name):
    """attrs turns a cached property into a bare slot, so only the source has its docstring."""
    if not attrs.has(cls) or name in attrs.fields_dict(cls):
        return False
    (source,) = ast.parse(inspect.getsource(cls)).body
    (written,) = (each for each in source.body if getattr(each, "name", None) == name)
    return (ast.get_docstring(written) or "").startswith("Internal:")


def gaps_in(thing):
    docstring, name = inspect.cleandoc(thing.__doc__ or ""), thing.__qualname__
    if not docstring or docstring.startswith(f"{name}("):  # a named tuple makes one up
        yield f"{name} has no docstring"
        return
    wanted = fields_of(thing) if inspect.isclass(thing) else arguments_of(thing)
    known = SELF_EXPLAINING | set(re.findall(r"\w+", f"{docstring} {docstring.lower()}"))
    if missing := [each for each in wanted if each not in known]:
        yield f"{name} does not mention {', '.join(missing)}"


def documented(public):
    return list(dict.fromkeys([public, *functions_of(public)]))


def classes_in(annotation):
    if inspect.isclass(annotation) and is_ours(annotation):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from classes_in(inner)


by_name = functools.partial(pytest.mark.parametrize, "public", ids=lambda each: each.__name__)


@by_name(PUBLIC)
def test_a_docstring_mentions_every_argument_and_field(public):
    assert [gap for thing in documented(public) for gap in gaps_in(thing)] == []


def test_the_reference_has_every_class_that_users_are_given():
    annotations = []
    for public in PUBLIC:
        annotations += [each.__annotations__.get("return") for each in functions_of(public)]
        if inspect.isclass(public):
            fields = fields_of(public)
            for declared in map(inspect.get_annotations, public.__mro__):
                annotations += [kind for name, kind in declared.items() if name in fields]
    reached = {cls for annotation in annotations for cls in classes_in(annotation)}
    assert {cls.__name__ for cls in reached - set(PUBLIC)} <= OPAQUE


def examples_of(public):
    things = [public] if inspect.ismodule(public) else documented(public)
    return [thing for thing in things if ">>>" in (thing.__doc__ or "")]


@by_name([each for each in [*MODULES, *PUBLIC] if examples_of(each)])
def test_the_examples_run(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for thing in examples_of(public):
        test = doctest.DocTestParser().get_doctest(thing.__doc__, {}, thing.__name__, None, 0)
        assert not doctest.DocTestRunner(verbose=False).run(test).failed


def test_every_module_opens_with_a_docstring():
    files = [*ROOT.glob("actorq/**/*.py"), ROOT / "pytest_actorq.py"]
    bare = [file for file in files if not ast.get_docstring(ast.parse(file.read_bytes()))]
    assert [str(file.relative_to(ROOT)) for file in bare] == []
