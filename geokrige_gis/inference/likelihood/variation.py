"""The test of whether a coefficient varies across the field."""

from dataclasses import dataclass, replace

from scipy import special

from geokrige_gis.inference.likelihood.objective import Optimum
from geokrige_gis.inference.likelihood.search import Search
from geokrige_gis.inference.spaces.coefficients import CoefficientSpace


@dataclass(frozen=True)
class VariationTest:
    """Twice the likelihood that a coefficient's field gains over a constant."""

    statistic: float
    df: int
    p_value: float


def variation_tests(search: Search, optimum: Optimum) -> list[VariationTest | None]:
    """For each coefficient; None where the formula gives its variance.

    A variance of zero lies on a boundary, so the statistic follows an even mixture of two χ² (Stram and Lee, 1994).
    """
    space = optimum.space
    assert isinstance(space, CoefficientSpace)
    tests: list[VariationTest | None] = []
    for index in range(1, optimum.model.variable_count):
        if any(term.matrix for term in space.terms):
            tests.append(None)
            continue
        held = replace(space, constant=index)
        null = search.judge(replace(optimum, space=held, position=held.position(optimum.values)), rough=True)
        statistic = max(2 * (optimum.log_likelihood - null.log_likelihood), 0.0)
        count = space.estimated - held.estimated
        chances = special.chdtrc([max(count - 1, 1e-9), count], statistic)
        tests.append(VariationTest(statistic, count, float(chances.mean())))
    return tests
