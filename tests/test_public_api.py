"""Every public name has a docstring, and that of a function names each of its arguments."""

import dataclasses
import functools
import inspect
import re

import pytest

import bench
from helpers import ROOT, public_api

TABLE = (ROOT / "docs/plugins.md").read_text().split("## The public API")[1]
# The classes for which the manual lists no members, but promises all of them.
FULLY_PUBLIC = {
    name
    for line in TABLE.splitlines()
    if "All without a leading underscore" in line
    for name in re.findall(r"`(\w+)`", line)
}


def own_classes(cls):
    """Returns a class and its bases, without those of other packages."""
    return [base for base in cls.__mro__ if base.__module__.startswith("bench.")]


def docstring(thing):
    """Returns the docstring that was written for something, and not one that is inherited or generated."""
    text = inspect.cleandoc(thing.__doc__ or "")
    is_generated = dataclasses.is_dataclass(thing) and text.startswith(f"{thing.__name__}(")
    return "" if is_generated else text


def section(text, heading):
    """Returns the names that a section of a Google-style docstring describes. A line may have several."""
    body = re.search(rf"^{heading}:\n((?: .*\n|\n)*)", text + "\n", re.MULTILINE)
    entries = re.findall(r"^    (\*{0,2}\w[\w, *]*)(?: \(.*?\))?:", body[1] if body else "", re.MULTILINE)
    return {name for entry in entries for name in re.findall(r"\w+", entry)}


def declared_members(cls):
    """Returns the public fields, attributes, properties and methods that our own code gives a class."""
    names = set()
    for base in own_classes(cls):
        source = inspect.getsource(base)
        names |= set(inspect.get_annotations(base))
        names |= set(re.findall(r"^    def (\w+)", source, re.MULTILINE))
        names |= set(re.findall(r"\bself\.(\w+)(?:: [^=\n]+)? = ", source))
    return sorted(name for name in names if not name.startswith("_"))


def public_members():
    for name, listed in public_api().items():
        for member in declared_members(getattr(bench, name)) if name in FULLY_PUBLIC else listed:
            yield f"{name}.{member}"


def assert_names_its_arguments(function, text):
    arguments = set(inspect.signature(function).parameters) - {"self", "cls"}
    named = section(text, "Args") | set(re.findall(r"`\*{0,2}(\w+)`", text))
    assert not arguments - named, f"the docstring does not name {sorted(arguments - named)}"


@pytest.mark.parametrize("name", bench.__all__)
def test_a_public_name_is_documented(name):
    thing = getattr(bench, name)
    assert docstring(thing)
    if inspect.isroutine(thing):
        assert_names_its_arguments(thing, docstring(thing))


@pytest.mark.parametrize("qualified_name", list(public_members()))
def test_a_public_member_is_documented(qualified_name):
    name, member = qualified_name.split(".")
    cls = getattr(bench, name)
    static = inspect.getattr_static(cls, member, None)
    is_property = isinstance(static, (property, functools.cached_property))
    if not is_property and inspect.isroutine(method := getattr(cls, member, None)) and callable(method):
        assert docstring(method)
        assert_names_its_arguments(method, docstring(method))
    else:
        attributes = set().union(*(section(docstring(base), "Attributes") for base in own_classes(cls)))
        assert member in attributes or (is_property and docstring(static))
