import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geokrige_gis import ModelError
from geokrige_gis.covariance.formula import format_model, parse_formula
from geokrige_gis.covariance.model import Model, Structure
from geokrige_gis.covariance.terms.families import FAMILIES

sizes = st.floats(1e-30, 1e30)


@st.composite
def structures(draw):
    family = FAMILIES[draw(st.sampled_from(sorted(FAMILIES)))]
    ratio = draw(st.just(1.0) | st.floats(0.001, 0.999))
    choices = {"variance": sizes, "scale": sizes, "slope": sizes, "radius": sizes, "ratio": st.just(ratio)}
    choices |= {"azimuth": st.floats(1e-3, 180) if ratio < 1 else st.just(0.0), "metric": st.just(2.0)}
    if family.shape:
        choices[family.shape.name] = st.floats(*family.shape.allowed)
    return Structure.from_parameters(family.name, {name: draw(choices[name]) for name in family.parameters})


@given(st.builds(Model, st.just(0.0) | sizes, st.lists(structures(), min_size=1, max_size=4).map(tuple)))
def test_a_printed_model_reads_back_exactly(model):
    formula = parse_formula(format_model(model))
    rebuilt = tuple(Structure.from_parameters(term.family_name, term.given) for term in formula.terms)
    assert Model(formula.nugget, rebuilt) == model


PIECES = [
    "matern",
    "nugget",
    "power",
    "(",
    ")",
    "+",
    ",",
    "=",
    "scale",
    "ratio",
    "1e999",
    "0.5",
    "-",
    " ",
    "[",
    "]",
    "é",
]


@pytest.mark.slow
@settings(max_examples=300)
@given(st.text(max_size=40) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_is_a_formula_or_a_model_error(text):
    with contextlib.suppress(ModelError):
        formula = parse_formula(text)
        assert formula.terms or formula.nugget != 0


def test_spacing_case_and_order_are_free():
    assert parse_formula(" Matérn( scale = 1E+2 )+NUGGET(.5)") == parse_formula("nugget(0.5) + matern(scale=100)")


def test_a_nugget_is_estimated_unless_it_is_written():
    assert [parse_formula(text).nugget for text in ("matern", "nugget + matern", "nugget(0) + matern")] == [
        None,
        None,
        0,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sperical", "Did you mean 'spherical'"),
        ("matern(range=5)", "Did you mean 'scale'"),
        ("matern(5)", "Name each number"),
        ("matern(scale=0)", "above zero"),
        ("matern(ratio=2)", "shortest range divided by the longest"),
        ("matern(scale=1, scale=2)", "twice"),
        ("matern(scale=10, azimuth=30)", "both azimuth and ratio"),
        ("power(exponent=2)", "exponent of power"),
        ("nugget(0,5) + matern", "decimal point"),
        ("nugget(1) + nugget(2)", "more than one nugget"),
        ("nugget(0)", "describes no"),
        ("matern +", "ends too soon"),
        ("__import__('os').getcwd()", "cannot be read"),
        ("matern" + "(" * 500, "cannot be read"),
        (" + ".join(["matern"] * 9), "at most 8"),
        (" " * 6000, "at most 5,000"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(ModelError, match=message):
        parse_formula(text)
