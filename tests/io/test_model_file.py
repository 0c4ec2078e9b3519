"""The model file is data, and comes back as it was written."""

import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrige_gis as gk
from geokrige_gis.io.model_file import FORMAT_VERSION, StoredModel, model_document, read_model
from tests.io.helpers import assert_same_map, clean_fit, contents, mapped, written
from tests.support import ELEVATION, PH_MODEL, SOIL

names = st.lists(st.text(), max_size=3).map(tuple)
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2),
)


def edited(**changes):
    return json.dumps({**json.loads(model_document(StoredModel(PH_MODEL), "0", {})), **changes})


@given(
    st.builds(
        StoredModel,
        formula=st.text(),
        trend=st.text(),
        mean=st.none() | st.floats(-1e200, 1e200),
        transform=st.text(),
        covariates=names,
        factors=names,
        units=st.none() | st.text(),
    ),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_model_comes_back_unchanged(model, encoding):
    assert read_model(written("model.json", model_document(model, "0", {"note": 1}), encoding)) == model


@given(
    family=st.sampled_from(["exponential", "spherical", "gaussian"]),
    numbers=st.tuples(
        st.floats(1e-3, 1), st.floats(1e-3, 1e3), st.floats(10, 1e4), st.floats(0.01, 179), st.floats(0.1, 1)
    ),
    trend=st.sampled_from(["constant", "linear"]),
    transform=st.sampled_from(["none", "sqrt", "boxcox:0.3"]),
)
@settings(max_examples=15)
def test_a_saved_fit_loads_as_the_same_fit(family, numbers, trend, transform):
    formula = "nugget({}) + FAMILY(variance={}, scale={}, azimuth={}, ratio={})".format(*numbers).replace(
        "FAMILY", family
    )
    fit = gk.fit(clean_fit().samples, model=formula, trend=trend, transform=transform)
    fit.save("model.json", overwrite=True)
    again = gk.fit(fit.samples, model="model.json")
    assert (again.formula, again.boxcox_lambda, list(again.coefficients)) == (
        fit.formula,
        fit.boxcox_lambda,
        list(fit.coefficients),
    )
    assert again.log_likelihood == pytest.approx(fit.log_likelihood, rel=1e-4, abs=1e-2)


def test_a_saved_model_gives_the_same_map():
    options = {"covariate": f"height={ELEVATION}", "cell_size": 100}
    gk.fit(SOIL, value="ph", model=PH_MODEL, transform="log", covariate=options["covariate"]).save("model.json")
    assert_same_map(mapped(model="model.json", **options)[1], mapped(transform="log", **options)[1])


@given(st.sampled_from(["format_version", *StoredModel.__dataclass_fields__]), anything)
def test_any_edit_gives_a_fit_or_a_message(key, value):
    with suppress(gk.InputError):
        assert gk.fit(clean_fit().samples, model=written("model.json", edited(**{key: value}))).formula == PH_MODEL


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (edited(format_version=FORMAT_VERSION + 1, novelty=1), "newer geokrige-gis.*Upgrade"),
        (edited(transfrom="log"), "unknown key 'transfrom'"),
        (edited(formula=None), "'formula' .* missing"),
        (edited(formula="__import__('os').mkdir('ran')"), "Write it like"),
        (edited()[:-9], "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ('{"type": "FeatureCollection"}', "not a geokrige model file"),
    ],
    ids=["newer", "misspelt", "no formula", "code", "cut short", "deeply nested", "other JSON"],
)
def test_bad_model_files(text, message):
    with pytest.raises(gk.ModelError, match=message):
        gk.fit(clean_fit().samples, model=written("model.json", text))
    assert list(contents(".")) == ["model.json"]
