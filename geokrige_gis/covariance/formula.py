"""The model formula: parsed by a small grammar, never evaluated.

formula  = term ("+" term)*
term     = factor ("*" factor)*
factor   = name ["(" [argument ("," argument)*] ")"]
argument = [name "="] (number | matrix | list)
"""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from itertools import compress

from geokrige_gis.covariance.model import Model, PassErrors, Structure
from geokrige_gis.covariance.terms.axes import FADING, Along, is_product, parse_product
from geokrige_gis.covariance.terms.convolved import CONVOLVED_FAMILIES, OWN_PARAMETERS
from geokrige_gis.covariance.terms.covariates import CovariateTerm
from geokrige_gis.covariance.terms.families import FAMILIES, PLACE_FAMILIES, Family
from geokrige_gis.covariance.terms.matrices import NUMBER, Matrix, number_text, parse_matrix
from geokrige_gis.covariance.terms.nonstationary import Part, parse_part
from geokrige_gis.covariance.terms.response import RESPONSE_TERMS, Response, parse_responses
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import ModelError, listing

MOST_CHARACTERS = 5000
MOST_STRUCTURES = 8
MOST_PRODUCTS = 12
SMOOTHEST_WITH_METRIC = 0.5
_METRIC_REMEDY = "Use exponential, or matern with a smoothness of at most 0.5."
_SIGNIFICANT_DIGITS = 7
_EXAMPLE = "nugget(0.05) + spherical(variance=0.59, scale=897)"
_TERM = re.compile(r"\s*([a-z_]+)\s*(?:\(([^()]*)\))?\s*", re.ASCII)
_ARGUMENT = re.compile(rf"(?:([a-z_]+)\s*=\s*)?({NUMBER})", re.ASCII)
_MATRIX = re.compile(r"(?:([a-z_]+) ?= ?)?(\[[^=]*\])", re.ASCII)
_LIST = re.compile(rf"\b({'|'.join(OWN_PARAMETERS)}) ?= ?\[ ?({NUMBER}(?: ?, ?{NUMBER})*) ?\]", re.ASCII)
_PEERS_NAMES = {
    "range": "scale",
    "phi": "scale",
    "len_scale": "scale",
    "sill": "variance",
    "psill": "variance",
    "nu": "smoothness",
    "kappa": "smoothness",
    "angle": "azimuth",
}


@dataclass(frozen=True)
class Term:
    """A structure in a formula. The parameters in `given` are held fixed."""

    family_name: str
    given: dict[str, float]
    matrix: Matrix | None = None
    """In place of the variance, for several variables."""
    rank: int | None = None
    """Of the matrix to estimate."""
    by_variable: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """The parameters that are given for each variable. `given` has the primary's."""
    along: tuple[Along, ...] = ()
    fades: bool = False
    """Whether its variance changes with depth."""

    @property
    def parameters(self) -> list[str]:
        of_axes = (name for part in self.along for name in part.parameters)
        return [*self.family.parameters, *of_axes, *FADING * self.fades]

    @property
    def needs_an_axis(self) -> bool:
        return bool(self.along or self.fades or self.family.fixed_scale)

    def giving(self, values: Mapping[str, float]) -> "Term":
        return replace(self, given={**self.given, **values})

    def of_variable(self, variable: int) -> "Term":
        own = {name: values[variable] for name, values in self.by_variable.items()}
        variance = {"variance": self.matrix[variable][variable]} if self.matrix else {}
        return Term(self.family_name, self.given | own | variance, along=self.along, fades=self.fades)

    @property
    def family(self) -> Family:
        return PLACE_FAMILIES[self.family_name]

    @property
    def metric(self) -> float:
        return self.given.get("metric", 2.0)

    @property
    def geometry_is_open(self) -> bool:
        """Whether the formula leaves it to the fit to choose between isotropy and anisotropy."""
        return not (self.family.fixed_scale or self.given.keys() & {"scale", "slope", "azimuth", "ratio"})


@dataclass(frozen=True)
class Formula:
    """A model in which some parameters may be left to estimate. A nugget of None is estimated."""

    nugget: float | None
    terms: tuple[Term, ...]
    effects: tuple[float | None, ...] = ()
    """The random effects' variances, in the order of their columns."""
    effect_levels: tuple[int, ...] = ()
    nugget_matrix: Matrix | None = None
    effect_variables: tuple[int, ...] = ()
    responses: dict[int, Response] = field(default_factory=dict)
    """By variable."""
    passes: dict[str, float] | None = None
    """Where readings have errors along their passes: the parameters that are given."""
    varying: tuple[Part, ...] = ()
    covariates: CovariateTerm | None = None
    """Of the primary variable."""

    @property
    def matrices(self) -> list[Matrix]:
        return [matrix for matrix in (self.nugget_matrix, *(term.matrix for term in self.terms)) if matrix]

    def of_variable(self, variable: int) -> "Formula":
        """What a formula of several variables says of one alone."""
        terms = (term.of_variable(variable) for term in self.terms)
        nugget = self.nugget_matrix[variable][variable] if self.nugget_matrix else self.nugget
        own = [owner == variable for owner in self.effect_variables]
        effects = tuple(compress(self.effects, own))
        kept = tuple(term for term in terms if term.given.get("variance") != 0)
        levels = tuple(compress(self.effect_levels, own))
        responses = {0: self.responses[variable]} if variable in self.responses else {}
        passes, covariates = (None, None) if variable else (self.passes, self.covariates)
        return Formula(nugget, kept, effects, levels, None, (0,) * sum(own), responses, passes, (), covariates)

    @property
    def gives_a_variance(self) -> bool:
        """Other than a nugget of zero."""
        in_terms = any(term.given.keys() & {"variance", "slope"} for term in self.terms)
        in_passes = any((self.passes or {}).get(name) for name in ("offset", "drift"))
        in_covariates = bool(self.covariates and (self.covariates.linear or self.covariates.variance))
        return in_terms or in_passes or in_covariates or bool(self.nugget) or any(self.effects)

    @property
    def intrinsic(self) -> bool:
        return any(term.family.intrinsic for term in self.terms)


def parse_formula(text: str) -> Formula:
    """Read a formula.

    >>> parse_formula("nugget(0) + matern(smoothness=1.5)").terms[0].given
    {'smoothness': 1.5}
    """
    if len(text) > MOST_CHARACTERS:
        raise ModelError(f"The formula has {len(text):,} characters; shorten it to at most {MOST_CHARACTERS:,}.")
    nuggets = []
    terms = []
    effects = []
    nugget_matrix = None
    response_terms = []
    passes = covariates = None
    varying: list[Part] = []
    of_an_axis = []
    for factors in _split_terms(text):
        name, inside = factors[0]
        if name == "covariates" and len(factors) == 1:
            if covariates:
                raise ModelError("The formula has more than one covariates term. One serves them all.")
            covariates = CovariateTerm.parse(inside)
            continue
        lists, others = _lists(name, inside)
        matrix, arguments = _arguments(name, others)
        if is_product(calls := [(factor, _arguments(factor, _lists(factor, own)[1])[1]) for factor, own in factors]):
            matrices = [found for factor, own in factors if (found := _arguments(factor, _lists(factor, own)[1])[0])]
            family_name, given, along, fades = parse_product(calls)
            if len(matrices) + ("variance" in given) > 1 or any(_lists(*factor)[0] for factor in factors):
                raise ModelError("A term in time or depth has one variance or matrix, and one scale for all variables.")
            of_an_axis.append(Term(family_name, given, next(iter(matrices), None), along=along, fades=fades))
        elif name == "nugget":
            nuggets.append(_variance(name, arguments))
            nugget_matrix = matrix
        elif name == "random_effect":
            effects.append(_variance(name, arguments))
        elif name in RESPONSE_TERMS and not matrix:
            response_terms.append((name, arguments))
        elif name == "passes":
            passes = _passes(arguments, is_valid=passes is None and not matrix)
        elif name == "varying":
            varying.append(parse_part([] if matrix else arguments, varying))
        elif name in FAMILIES:
            term = _term(FAMILIES[name], [argument for argument in arguments if argument[0] != "rank"])
            terms.append(replace(term, matrix=matrix, rank=_rank(name, arguments, matrix), by_variable=lists))
        else:
            known = [*FAMILIES, "nugget", "random_effect", "covariates"]
            raise ModelError(f"There is no model called '{name}'.{_hint(name, known)} Choose from: {listing(known)}.")
    if len(nuggets) > 1:
        raise ModelError("The formula has more than one nugget. Add them up and write one.")
    if len(terms) > MOST_STRUCTURES:
        raise ModelError(f"The formula has {len(terms)} structures; keep at most {MOST_STRUCTURES}.")
    if len(of_an_axis) > MOST_PRODUCTS:
        raise ModelError(f"The formula has {len(of_an_axis)} terms in time or depth; keep at most {MOST_PRODUCTS}.")
    if not terms and not of_an_axis and nuggets in ([], [0]):
        raise ModelError("This formula describes no variation. Add a structure, as in 'nugget(0) + matern'.")
    if 0 in effects:
        raise ModelError("A random effect needs a variance above zero. Leave it out instead.")
    nugget = nuggets[0] if nuggets else None
    responses = parse_responses(response_terms)
    every = (*terms, *of_an_axis)
    return Formula(nugget, every, tuple(effects), (), nugget_matrix, (), responses, passes, tuple(varying), covariates)


def format_model(model: Model) -> str:
    """Write the formula that fixes every parameter of `model`."""
    nugget, *variances = map(_matrix_text, model.matrices)
    nugget = number_text(model.nugget) if model.has_coefficients else nugget
    structures = map(_structure_text, model.structures, variances)
    effects = (f"random_effect({number_text(effect.variance)})" for effect in model.effects)
    passes = [_call_text("passes", asdict(model.passes))] if model.passes else []
    covariates = [_covariates_text(model.covariates)] if model.covariates else []
    varying = (surface.part.term for surface in (model.varying.surfaces if model.varying else ()))
    return " + ".join([f"nugget({nugget})", *structures, *covariates, *varying, *passes, *effects])


def _call_text(term: str, arguments: dict[str, float]) -> str:
    return f"{term}({', '.join(f'{name}={number_text(value)}' for name, value in arguments.items())})"


def _covariates_text(term: CovariateTerm) -> str:
    numbers = {"linear": term.linear, "variance": term.variance, "scale": term.scale}
    text = _call_text("covariates", {name: value for name, value in numbers.items() if value})
    return f"{text[:-1]}, weights=[{', '.join(map(number_text, term.weights))}])" if term.weights[1:] else text


def _matrix_text(matrix: Floats) -> str:
    rows = (f"[{', '.join(map(number_text, row))}]" for row in matrix)
    return f"[{', '.join(rows)}]" if len(matrix) > 1 else number_text(matrix[0, 0])


def _structure_text(structure: Structure, variance: str) -> str:
    texts = {
        name: variance if name == "variance" else number_text(parameter)
        for name, parameter in structure.parameters.items()
    }
    for name in texts.keys() & OWN_PARAMETERS if structure.by_variable else ():
        values = (structure.of_variable(variable).parameters[name] for variable in range(len(structure.by_variable)))
        texts[name] = f"[{', '.join(map(number_text, values))}]"
    if not structure.is_directional:
        texts = {name: text for name, text in texts.items() if name not in ("azimuth", "ratio")}
    if structure.metric == 2:
        texts.pop("metric", None)
    return " * ".join(
        f"{name}({', '.join(f'{key}={texts[own]}' for key, own in arguments.items() if own in texts)})"
        for name, arguments in structure.factors
    )


def as_printed(model: Model, formula: Formula) -> Model:
    """Round what was estimated to a few digits, so that the printed formula is short and is the model exactly."""
    structures = []
    for structure, term in zip(model.structures, formula.terms, strict=True):
        parameters = {name: rounded(value) for name, value in structure.parameters.items()} | term.given
        # Under a Minkowski metric the fit may find the other axis to be the longer.
        is_turned = structure.metric != 2 and "ratio" not in term.given
        azimuth = rounded(structure.azimuth) if is_turned else parameters.get("azimuth", 0.0)
        is_round = parameters.get("ratio", 1) == 1 and structure.metric == 2
        parameters["azimuth"] = 0.0 if is_round else float(f"{azimuth % 180:.13g}")
        structures.append(Structure.from_parameters(structure.family_name, parameters, structure.along))
    effects = (
        replace(effect, variance=given or rounded(effect.variance))
        for effect, given in zip(model.effects, formula.effects, strict=True)
    )
    nugget = rounded(model.nugget) if formula.nugget is None else formula.nugget
    passes = model.passes and PassErrors(
        **{name: rounded(value) for name, value in asdict(model.passes).items()} | (formula.passes or {})
    )
    if (covariates := model.covariates) and formula.covariates:
        given = formula.covariates.variances
        variances = {name: given[name] or rounded(value or 0) for name, value in covariates.variances.items()}
        covariates = covariates.with_variances(variances)
    return Model(nugget, tuple(structures), tuple(effects), passes=passes, covariates=covariates)


def rounded(value: float) -> float:
    """Keep the digits that a formula prints of an estimate."""
    return float(f"{value:.{_SIGNIFICANT_DIGITS}g}")


def _split_terms(text: str) -> list[list[tuple[str, str]]]:
    """For each term, the name of each factor and what its brackets hold."""
    lowered = " ".join(text.lower().replace("é", "e").split())
    terms: list[list[tuple[str, str]]] = [[]]
    position = 0
    while match := _TERM.match(lowered, position):
        terms[-1].append((match[1], match[2] or ""))
        position = match.end()
        if position == len(lowered):
            return terms
        if lowered[position] not in "+*":
            break
        if lowered[position] == "+":
            terms.append([])
        position += 1
    place = f"at '{lowered[position:][:30].strip()}'" if lowered[position:].strip() else "because it ends too soon"
    raise ModelError(f"The formula cannot be read {place}. Write it like '{_EXAMPLE}'.")


def _lists(name: str, text: str) -> tuple[dict[str, tuple[float, ...]], str]:
    """The parameters that are given for each variable, and the text with the primary's in their place."""
    lists = {parameter: numbers.split(",") for parameter, numbers in _LIST.findall(text)}
    if lists and name not in CONVOLVED_FAMILIES:
        raise ModelError(f"{name}(...) takes no list of numbers. Only these can: {listing(CONVOLVED_FAMILIES)}.")
    for parameter, numbers in lists.items():
        for number in numbers:
            _term(FAMILIES[name], _arguments(name, f"{parameter}={number}")[1])
    others = _LIST.sub(lambda found: f"{found[1]}={lists[found[1]][0]}", text)
    return {parameter: tuple(map(float, numbers)) for parameter, numbers in lists.items()}, others


def _arguments(name: str, text: str) -> tuple[Matrix | None, list[tuple[str | None, float]]]:
    """The matrix that stands for the variance, if there is one, and the numbers."""
    matrix = None
    arguments = []
    if found := _MATRIX.search(text):
        if name == "random_effect" or found[1] not in ("variance", None if name == "nugget" else "variance"):
            raise ModelError("A matrix can stand only for a variance: nugget([[...]]) or matern(variance=[[...]]).")
        matrix = parse_matrix(found[2], name)
        text = ",".join(filter(None, (text[: found.start()].strip(", "), text[found.end() :].strip(", "))))
    for piece in text.split(",") if text.strip() else []:
        match = _ARGUMENT.fullmatch(piece.strip())
        if not match:
            raise ModelError(f"'{piece.strip()}' in {name}(...) is not name=number. Write it like '{_EXAMPLE}'.")
        value = float(match[2])
        if value != 0 and not 1e-100 <= abs(value) <= 1e100:
            raise ModelError(f"{match[2]} in {name}(...) is out of range. Keep numbers between 1e-100 and 1e100.")
        arguments.append((match[1], value))
    if matrix and any(key in (None, "variance") for key, _ in arguments):
        raise ModelError(f"The variance is given twice in {name}(...). Keep the matrix or the number.")
    return matrix, arguments


def _rank(term: str, arguments: list[tuple[str | None, float]], matrix: Matrix | None) -> int | None:
    ranks = [value for name, value in arguments if name == "rank"]
    if ranks and (matrix or len(ranks) > 1 or ranks[0] < 1 or ranks[0] % 1):
        raise ModelError(f"The rank in {term}(...) is one whole number from 1, and goes with no matrix.")
    return int(ranks[0]) if ranks else None


def _variance(term: str, arguments: list[tuple[str | None, float]]) -> float | None:
    if not arguments:
        return None
    (name, value), *rest = arguments
    if rest or name not in (None, "variance") or value < 0:
        raise ModelError(f"{term} takes one variance, zero or more, with a decimal point: {term}(0.05).")
    return abs(value)


def _passes(arguments: list[tuple[str | None, float]], *, is_valid: bool) -> dict[str, float]:
    given = {str(name): value for name, value in arguments}
    is_valid &= len(given) == len(arguments) and given.keys() <= PassErrors.__annotations__.keys()
    if not is_valid or min(given.values(), default=0) < 0:
        raise ModelError(
            "The formula's passes term cannot be used. Write it once, with any of the numbers in "
            "'passes(offset=0.4, drift=0.2, scale=30, smoothness=0.5)'."
        )
    for name in given.keys() & {"scale", "smoothness"}:
        _check_value(replace(FAMILIES["matern"], name="passes"), name, given[name])
    return given


def _term(family: Family, arguments: list[tuple[str | None, float]]) -> Term:
    given: dict[str, float] = {}
    for name, value in arguments:
        if name is None:
            raise ModelError(f"Name each number in {family.name}(...); it takes {listing(family.parameters)}.")
        if name == "metric" and not family.takes_metric:
            if value == 2:
                continue
            raise ModelError(f"{family.name} is not a valid covariance with a metric below 2. {_METRIC_REMEDY}")
        if name not in family.parameters:
            raise ModelError(
                f"{family.name} has no parameter '{name}'.{_hint(name, family.parameters)} "
                f"It takes {listing(family.parameters)}."
            )
        if name in given:
            raise ModelError(f"'{name}' is given twice in {family.name}(...). Keep one.")
        _check_value(family, name, value)
        given[name] = value
    if given.get("metric", 2) < 2 and given.get("smoothness", 0) > SMOOTHEST_WITH_METRIC:
        raise ModelError(f"So smooth a matern is not a valid covariance with a metric below 2. {_METRIC_REMEDY}")
    if family.has_radius and "radius" not in given:
        raise ModelError(
            f"{family.name} is undefined for bare points. Give the radius of a sample: {family.name}(radius=0.5)."
        )
    if given.keys() & {"scale", "slope"} and ("azimuth" in given) != ("ratio" in given) and given.get("ratio") != 1:
        size = "slope" if family.intrinsic else "scale"
        raise ModelError(
            f"With a {size} given, {family.name}(...) needs both azimuth and ratio, or neither. "
            f"Leave the {size} out to have the missing one estimated."
        )
    return Term(family.name, given)


def _check_value(family: Family, name: str, value: float) -> None:
    if name in ("variance", "scale", "slope", "radius"):
        if value <= 0:
            raise ModelError(f"The {name} of {family.name} must be above zero, not {value:g}.")
        return
    limits = {"azimuth": (-360.0, 360.0), "ratio": (0.001, 1.0), "metric": (1.0, 2.0)}
    low, high = limits.get(name) or (family.shape.allowed if family.shape else (-math.inf, math.inf))
    if not low <= value <= high:
        meaning = " It is the shortest range divided by the longest." if name == "ratio" else ""
        raise ModelError(f"The {name} of {family.name} must be from {low:g} to {high:g}, not {value:g}.{meaning}")


def _hint(name: str, known: Iterable[str]) -> str:
    names = list(known)
    close = [_PEERS_NAMES[name]] if _PEERS_NAMES.get(name) in names else difflib.get_close_matches(name, names, 1)
    return f" Did you mean '{close[0]}'?" if close else ""
