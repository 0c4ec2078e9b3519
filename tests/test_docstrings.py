"""Everything public explains its parameters and has an example. Pytest runs the examples as doctests."""

import doctest
import inspect
import re
import typing
from functools import cached_property

import pytest

import geokrige_gis as gk
from tests.compatibility.record import members, public_classes, public_functions

FUNCTIONS = public_functions()
CLASSES = public_classes()


def explained(text):
    entries = re.findall(r"(?m)^\*?([\w, ]+) : .+\n    \S", text)
    return {name for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("name", [*FUNCTIONS, *CLASSES])
def test_it_has_an_example(name):
    examples = doctest.DocTestParser().get_examples((FUNCTIONS | CLASSES)[name].__doc__ or "")
    assert len(examples) >= 2
    assert not any(each.options.get(doctest.SKIP) for each in examples)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_explains_exactly_its_parameters(name):
    parameters = inspect.signature(FUNCTIONS[name]).parameters
    assert explained(inspect.getdoc(FUNCTIONS[name])) == parameters.keys() - {"self"}


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_explains_its_attributes(name):
    listed = set().union(*(explained(inspect.cleandoc(base.__doc__ or "")) for base in CLASSES[name].__mro__))
    for member in members(CLASSES[name]):
        found = getattr(CLASSES[name], member, None)
        if isinstance(found, property | cached_property):
            assert found.__doc__, member
        elif not inspect.isroutine(found) and member not in dir(Warning):
            assert member in listed


def test_a_signature_carries_each_options_type_and_meaning():
    kind, meaning = typing.get_args(inspect.signature(gk.krige).parameters["trend"].annotation)
    assert (kind, meaning) == (str | None, "A polynomial in the coordinates. Default: constant.")
    assert "Default: 100" in inspect.getdoc(gk.FittedModel.simulate)
    assert "share of each polygon" in inspect.getdoc(gk.simulate) and "prob_above_T" in inspect.getdoc(gk.krige)
