"""Options together: the defaults that depend on other options, and the combinations that make no sense.

All of it is found out before any site is contacted.
"""

from dataclasses import replace

from fedglm._models import unit_of
from fedglm._models.estimators import FIRTHS_POWER, require_criteria, require_likelihood, with_drawn_rows
from fedglm._options import checks
from fedglm._options.checks import PENALTY_RULES
from fedglm._options.declared import Extras, Options, Search, Shrinkage
from fedglm._options.keywords import Keywords
from fedglm_common.errors import OptionError
from fedglm_common.glm.families import FAMILIES, Feature
from fedglm_common.model.model import kind_of

_CROSS_VALIDATED = ("cv", "cv_1se")


def settled_options(keywords: Keywords) -> Options:
    options = keywords.group(Options)
    family = FAMILIES[checks.family("family", options.family or None)]
    options = replace(options, link=options.link or family.default_link, is_mixed=keywords.is_mixed)
    _check_random_effects(options, keywords)
    unit = unit_of(options)
    options = replace(
        options, method=options.method or ("ml" if "penalty" in keywords.given else unit.usual_method(options))
    )
    subject = f"With random effects, the {family.name} family" if options.is_mixed else f"The {family.name} family"
    for name, allowed in (("method", unit.methods(options)), ("link", family.links)):
        value = getattr(options, name)
        if value not in allowed:
            raise OptionError(f"{subject} has no {name} `{value}`. Use {', '.join(allowed)}.")
    options = unit.settled(unit.with_dispersion(_with_clusters(options)))
    if options.solver == "repeated_ml" and not (family.has(Feature.RISK) and options.method == "jeffreys"):
        raise OptionError("The solver `repeated_ml` needs the family `binomial` and the method `jeffreys`.")
    options = _with_power(options)
    if "slopes" in keywords.given and not family.has(Feature.ORDER):
        raise OptionError(
            f"`slopes` is for the cumulative and adjacent_category families, not for {family.name}. Leave it out."
        )
    _check_inference(options)
    options = _with_approximation(options, keywords)
    return _with_penalty(options, keywords) if "penalty" in keywords.offered else options


def _check_random_effects(options: Options, keywords: Keywords) -> None:
    if options.is_mixed and "penalty" in keywords.given:
        raise OptionError("A model with random effects takes no `penalty`. Leave out one of the two.")
    if not options.is_mixed and (options.quadrature or options.method == "reml"):
        name = "`quadrature`" if options.quadrature else "The method `reml`"
        raise OptionError(f"{name} is for random effects, such as (1 | site()). Add those, or leave it out.")


def _with_clusters(options: Options) -> Options:
    if options.cluster is None:
        return options
    if options.covariance not in ("model", "hc0"):
        raise OptionError(f"`cluster` has robust errors of its own. Leave out the covariance `{options.covariance}`.")
    return replace(options, covariance="hc0")


def _with_power(options: Options) -> Options:
    if options.method == "jeffreys":
        return replace(options, power=options.power or FIRTHS_POWER)
    if options.power not in (None, FIRTHS_POWER):
        raise OptionError(f"`power` is that of the Jeffreys prior. Use the method `jeffreys`, not `{options.method}`.")
    return replace(options, power=None)


def _check_inference(options: Options) -> None:
    if options.covariance == "hc3" and not FAMILIES[options.family].has(Feature.ONE_MEAN):
        raise OptionError(
            f"`hc3` needs one leverage a row, and the {options.family} family has none. Use `hc0` or `hc1`."
        )
    if options.intervals == "profile":
        require_likelihood(options, "Profile intervals", "Wald intervals")
        if options.covariance != "model":
            raise OptionError("Profile intervals trust the likelihood, and robust errors do not. Choose one.")


def _with_approximation(options: Options, keywords: Keywords) -> Options:
    if not options.approximate:
        if "share" in keywords.given:
            raise OptionError("`share` needs `approximate`. Give that, or leave it out.")
        return options
    if kind_of(options.family, is_mixed=options.is_mixed) != "glm":
        raise OptionError(
            "`approximate` is for the binomial, poisson, gaussian, gamma and inverse_gaussian families, without random "
            "effects. Leave it out."
        )
    clashes = {"penalty": "penalty" in keywords.given, "subsample": options.subsample}
    if options.ends_on_a_draw:
        clashes |= {
            "cluster": options.cluster is not None,
            "covariance": options.covariance != "model",
            "intervals": options.intervals != "wald",
            "solver": options.solver != "scoring",
        }
    for name in filter(clashes.get, clashes):
        raise OptionError(f"An approximate fit by `{options.approximate}` takes no `{name}`. Leave out one of the two.")
    return with_drawn_rows(replace(options, covariance="subsample")) if options.ends_on_a_draw else options


def _with_penalty(options: Options, keywords: Keywords) -> Options:
    """A penalty of zero is none."""
    shrinkage = keywords.group(Shrinkage)
    any_penalty = "a `penalty`", "penalty" in keywords.given
    needs = {
        "l1_ratio": any_penalty,
        "penalties": ("the `penalty` bic, cv or cv_1se", shrinkage.penalty in PENALTY_RULES),
        "folds": ("the `penalty` cv or cv_1se", shrinkage.penalty in _CROSS_VALIDATED),
        "adaptive": any_penalty,
        "keep": any_penalty,
    }
    for name, (needed, met) in needs.items():
        if name in keywords.given and not met:
            raise OptionError(f"`{name}` needs {needed}. Give that, or leave it out.")
    if not shrinkage.penalty:
        return options
    if options.method != "ml":
        raise OptionError(f"A `penalty` takes the place of bias reduction. Leave out the method `{options.method}`.")
    if options.subsample:
        raise OptionError("A penalised fit starts from zero, and has no use for `subsample`. Leave that out.")
    if (options.intervals, options.covariance) != ("wald", "model"):
        raise OptionError("A penalised fit has no standard errors. Leave out `intervals`, `covariance` and `cluster`.")
    if options.dispersion == "score" or unit_of(options).own_parameters(options):
        raise OptionError("A penalised fit does not solve for the dispersion. Give `dispersion` as a number.")
    if shrinkage.penalty == "bic":
        require_criteria(options, "`--penalty bic`")
    if shrinkage.penalty not in _CROSS_VALIDATED:
        shrinkage = replace(shrinkage, folds=0)
    return replace(options, shrinkage=shrinkage)


def settled_extras(keywords: Keywords, options: Options) -> Extras:
    """A report turns on the tables that it shows."""
    extras = keywords.group(Extras)
    family = FAMILIES[options.family]
    if options.is_mixed and (extras.checks or extras.margins):
        raise OptionError(
            "`checks` and `margins` would ignore the random effects. For effects on the whole population, fit the "
            "model with `--cluster` or site() in their place. `fedglm validate` checks a saved mixed model."
        )
    if extras.checks and not _has_checks(options):
        raise OptionError(
            "`checks` are for the binomial and cox families, and for a cumulative model with common slopes. Leave "
            "them out."
        )
    if extras.by_site and options.baseline == "common":
        raise OptionError("`by_site` fits each site alone, and so with its own baseline. Leave out `baseline`.")
    if extras.margins and not family.has(Feature.MEANS):
        raise OptionError(f"There are no `margins` for the {family.name} family. Use `predict` on chosen rows.")
    if extras.by_site and options.shrinkage:
        raise OptionError("`by_site` compares by standard errors, which a penalised fit lacks. Leave out one of them.")
    if options.approximate and (extras.by_site or extras.crude or extras.checks):
        raise OptionError("`by_site`, `crude` and `checks` need the exact fit. Leave them out, or else `approximate`.")
    if extras.margins and options.approximate == "iboss":
        raise OptionError("Under `iboss`, `margins` would average over the extreme rows alone. Use another way.")
    if extras.crude and options.shrinkage:
        raise OptionError("`crude` sets estimates beside their intervals, which a penalised fit lacks. Leave it out.")
    return for_a_report(extras, options) if "report" in keywords.given else extras


def for_a_report(extras: Extras, options: Options) -> Extras:
    if options.approximate:
        return replace(extras, table_one=True)
    return replace(extras, table_one=True, checks=_has_checks(options), crude=not options.shrinkage)


def _has_checks(options: Options) -> bool:
    family = FAMILIES[options.family]
    has_common_slopes = family.has(Feature.THRESHOLDS) and options.slopes == "common"
    return (family.has(Feature.RISK) or family.has(Feature.TIMES) or has_common_slopes) and not options.is_mixed


def settled_search(keywords: Keywords, options: Options) -> Search:
    search = keywords.group(Search)
    scoped = "scope" in keywords.given
    if search.direction == "streamwise":
        if "criterion" in keywords.given:
            raise OptionError("A streamwise search tests each term, and has no `criterion`. Set its `alpha`.")
    elif "alpha" in keywords.given:
        raise OptionError("`alpha` is for the direction `streamwise`. The others go by their `criterion`.")
    else:
        require_criteria(options, "A search by AIC or BIC")
    if scoped and search.direction == "backward":
        raise OptionError("A backward search adds nothing. Put the terms of `scope` in the formula.")
    return replace(search, from_nothing=search.direction in ("forward", "streamwise") and not scoped)


def check_comparable(options: Options) -> None:
    require_likelihood(options, "Comparisons of models", "the Wald tests of a fit")
    if options.covariance != "model":
        raise OptionError("Likelihood ratios have no robust form. Use the Wald tests of a fit.")
