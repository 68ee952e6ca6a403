"""From a job to a result: the fit, its null model, its inference, and whatever else the analyst asked for."""

from collections.abc import Mapping
from dataclasses import replace
from math import isfinite

import numpy as np

from fedglm._analysis import by_site, checks, descriptive, subsamples
from fedglm._analysis.common_slopes import common_slopes
from fedglm._analysis.effects.contrasts import Contrasts
from fedglm._analysis.effects.crude import crude_table
from fedglm._analysis.effects.curves import curve_table
from fedglm._analysis.effects.subgroups import subgroup_table
from fedglm._analysis.robust import sandwich
from fedglm._analysis.shrinkage import PenalisedFitting
from fedglm._analysis.survival.baseline import baseline_table
from fedglm._analysis.survival.checks import concordance, proportional_hazards
from fedglm._analysis.wald import are_zero
from fedglm._fitting.released import released
from fedglm._fitting.result import Inference, build_result
from fedglm._job.open_job import OpenJob
from fedglm._models import unit_of
from fedglm._models.estimators import estimator_of, jeffreys_weight
from fedglm._options.declared import Extras, Options
from fedglm._results.coefficients import arrays_of, coefficient_table, reference_of
from fedglm._results.fit import FitRecord
from fedglm._results.naming.labels import Labels
from fedglm._results.reference import Reference
from fedglm._results.table import Table, table_of
from fedglm._solver.estimate import Estimate, NoValidPointError
from fedglm._solver.likelihood import maxima
from fedglm._solver.likelihood.constrained import Likelihood
from fedglm._solver.likelihood.profile import HigherMaximumError, Profile
from fedglm._solver.scorer import Point
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError, FormulaError, OptionError, RefusedError
from fedglm_common.glm.families import Feature
from fedglm_common.model.design import Basis
from fedglm_common.ring.rounds import Request, Task
from fedglm_common.ring.summary import INVALID, Summary

_NULL_TOLERANCE = 1e-6
_MOST_MAXIMA = 4
_SEVERAL_MAXIMA = (
    "The likelihood has more than one maximum, as can happen with few rows and an outlier. A search found a higher "
    "one than the first fit, and the estimates are those of the highest found."
)
_UNSEARCHED = (
    "The penalty pulls hard on this fit, as it does when a row is an outlier, so the likelihood may have a higher "
    "maximum. The sites' rules did not allow a search for one. Try the model with log() or pmin() of skewed columns."
)
_WITHOUT_OWN_FITS = "A random slope, as in (1 + arm | site()), shows without that how much an effect differs by site."
#: Sites end a job at its eleventh withheld round, so a search that is only a precaution gives up well before.
_MOST_WITHHELD = 3


class _WithheldError(Exception):
    """The search has met the sites' rules too often."""


class Fitting:
    """Each fit after the first starts from the one before, if that converged."""

    def __init__(self, job: OpenJob, formula: str, labels: Mapping[str, str]) -> None:
        self._job = job
        self._formula = formula
        self._labels = labels
        self._last: Estimate | None = None
        self._start: Point | None = None

    def fit(self, options: Options, extras: Extras) -> FitRecord:
        job = self._job
        if extras.by_site and job.design.model.site_terms:
            raise OptionError("`by_site` fits each site alone, where site() has no meaning. Leave out one of the two.")
        stage = "fitting" if options.power is None else f"fitting, power {options.power:.4g}"
        penalised = PenalisedFitting(job, options, options.shrinkage).fit() if options.shrinkage else None
        if penalised:
            estimate = penalised.estimate
        elif options.ends_on_a_draw:
            estimate = subsamples.drawn_fit(job, options)
        else:
            estimate = job.estimate(job.ring.ask, job.problem, options, stage, self._warm_start(options))
        self._start = self._start or estimate.start
        if not (penalised or options.ends_on_a_draw):
            estimate = self._highest(options, estimate, stage)
        profiled = None
        if options.intervals == "profile":
            estimate, profiled = self._profiled(options, estimate, stage)
        self._last = estimate
        steps = tuple(filter(isfinite, map(float, job.steps)))

        null_deviance = self._null_deviance(options, estimate)
        inference = self._inference(options, estimate, profiled)
        result = replace(build_result(job, self._formula, options, estimate, inference, null_deviance), steps=steps)
        result = unit_of(options).described(job.asking("profiling"), options, estimate, result)
        if penalised:
            result = replace(result, **penalised.fields)
        else:
            result = replace(result, heterogeneity=self._heterogeneity(options, estimate, result))
        result = replace(result, labels=dict(self._labels), flow=job.flow.table(Labels(self._labels)))
        if not job.design.classes:
            contrasts = Contrasts(result, job.columns, estimate.problem.basis.columns)
            result = replace(result, subgroups=subgroup_table(contrasts), curves=curve_table(contrasts))
        result = self._described(result, options, extras, estimate)
        return replace(result, rounds=job.ring.rounds, released=released(job, result))

    def _warm_start(self, options: Options) -> Floats | None:
        if self._last and self._last.settled:
            return self._last.point.beta
        if not options.subsample:
            return None
        if rough := subsamples.pilot(self._job, options):
            return rough.point.beta
        self._job.warn("The subsample has too few rows to give a start, so it saved no time. The fit is exact.")
        return None

    def _null_deviance(self, options: Options, main: Estimate) -> float | None:
        """That of the intercept and offset alone, by the same method and overdispersion. None if that fit fails."""
        job = self._job
        unit = unit_of(options)
        if not unit.has_null_deviance or options.ends_on_a_draw:
            return None
        if job.columns.zero_deviance is not None:
            return job.columns.zero_deviance
        if not job.design.intercepts:
            summary = job.ring.ask(replace(main.problem, basis=Basis.plain(0)).request(Task.INFORM, np.zeros(0)))
            return None if INVALID in summary.flags else summary.number("deviance")
        if len(main.problem.basis) == len(job.design.intercepts):
            return main.point.deviance if main.settled else None
        options = replace(options, tolerance=max(options.tolerance, _NULL_TOLERANCE), solver="scoring")
        problem, options = unit.null_model(job.posed(job.design.intercepts), options, main)
        ask_sites = job.asking("fitting the null model")
        ask = unit.null_rounds(ask_sites, problem, estimator_of(options), self._start or main.start) or ask_sites
        try:
            null = job.estimate(ask, problem, options, None)
        except NoValidPointError:
            return None
        return null.point.deviance if null.settled else None

    def _weight(self, options: Options, estimate: Estimate) -> float | None:
        """That of the Jeffreys prior, or None if the fit is at no maximum of a likelihood."""
        return jeffreys_weight(options) if estimate.settled and estimate.point.dispersion > 0 else None

    def _highest(self, options: Options, estimate: Estimate, stage: str) -> Estimate:
        """Where a second maximum is plausible, it is looked for. That takes an outlier, and so a column of numbers."""
        job = self._job
        weight = self._weight(options, estimate)
        searchable = unit_of(options).has_plain_likelihood(options) and job.has_quantities
        if not (weight and searchable and maxima.is_plausible(estimate, weight)):
            return estimate
        likelihood = Likelihood(estimate, weight, options.max_iterations)

        def ask(request: Request) -> Summary:
            if job.ring.withheld >= _MOST_WITHHELD:
                raise _WithheldError
            return job.asking("looking for a higher maximum")(request)

        try:
            higher = maxima.higher_maximum(ask, estimate, likelihood)
        except _WithheldError:
            self._job.warn(_UNSEARCHED)
            return estimate
        return estimate if higher is None else self._moved(options, stage, higher)

    def _moved(self, options: Options, stage: str, higher: Floats) -> Estimate:
        self._job.warn(_SEVERAL_MAXIMA)
        return self._job.estimate(self._job.ring.ask, self._job.problem, options, stage, higher)

    def _profiled(self, options: Options, estimate: Estimate, stage: str) -> tuple[Estimate, dict[int, Profile]]:
        """If the searches come upon a higher maximum, that becomes the estimate."""
        job = self._job
        for _ in range(_MOST_MAXIMA):
            if (weight := self._weight(options, estimate)) is None:
                break
            try:
                return estimate, unit_of(options).profiles(job.asking("profiling"), estimate, weight, options)
            except HigherMaximumError as error:
                estimate = self._moved(options, stage, error.maximum.beta)
        return estimate, {}

    def _inference(self, options: Options, estimate: Estimate, found: dict[int, Profile] | None) -> Inference:
        job = self._job
        covariance = estimate.covariance
        if options.shrinkage:  # the usual errors ignore the bias, and the choice among the columns
            return Inference(covariance * np.nan, Reference(options.confidence), None)
        df = estimate.problem.df_residual if isinstance(options.dispersion, str) else None
        clusters = None
        if options.ends_on_a_draw:
            covariance = subsamples.drawn_covariance(job, estimate)
        elif options.covariance != "model" and len(covariance):
            covariance, units = sandwich(job.asking("robust errors"), estimate, options.covariance)
            df = units - 1 if options.covariance == "cluster" else df
            clusters = units if job.design.model.is_clustered else None
        return Inference(covariance, Reference(options.confidence, df), found, clusters)

    def _heterogeneity(self, options: Options, estimate: Estimate, result: FitRecord) -> Table | None:
        """For each term with site(): are the sites alike in it, and in the interactions that hold it?"""
        model = self._job.design.model
        rows = []
        weight = self._weight(options, estimate) if options.covariance == "model" else None
        likelihood = None if weight is None else unit_of(options).nesting(estimate, weight, options)
        parts = {model.term_name(term): {variable.stem for variable in term} for term in model.site_terms}
        if not model.intercept:
            return None
        if model.follow_up:  # whose baselines may have absorbed a term
            fitted = set(estimate.problem.basis.columns.tolist())
            parts = {name: own for name, own in parts.items() if fitted.intersection(result.terms.get(name, ()))}
        for name in parts:
            terms = [other for other in parts if parts[name] <= parts[other]]
            places = [j for other in terms for j in result.terms[other]]
            term = " + ".join(terms)
            held = np.flatnonzero(np.isin(estimate.problem.basis.columns, places))
            ask = self._job.asking("comparing sites")
            ratio = likelihood.ratio(ask, held, warm=False) if likelihood and len(held) else None
            if ratio is None:
                rows.append({"term": term, **are_zero(result, places), "test": "Wald"})
            else:
                kind = "penalised likelihood ratio" if jeffreys_weight(options) else "likelihood ratio"
                rows.append({"term": term, **reference_of(result).joint(ratio, len(held)), "test": kind})
        return (
            table_of("Do the sites differ?", rows, f"The statistic is {reference_of(result).joint_name}.")
            if rows
            else None
        )

    def _described(self, result: FitRecord, options: Options, extras: Extras, estimate: Estimate) -> FitRecord:
        """A table that cannot be had is a warning, and no reason to lose the fit."""
        job = self._job
        ask = job.asking("describing")
        faults = []
        if (extras.checks or extras.margins) and not result.converged:
            faults.append("Fit checks and marginal effects need a fit that converged, so there are none.")
        try:
            if job.grid and result.converged and extras.baseline_hazard:
                reference = np.array(result.reference_row)
                result = replace(result, baseline_hazard=baseline_table(ask, estimate, job.grid, reference))
            if extras.table_one and job.design.model.terms:
                described = descriptive.table_one(ask, estimate.problem, job.survey, by_cell=job.versions.common > 1)
                result = replace(result, table_one=described)
            if extras.checks and result.converged:
                result = self._checked(result, options, estimate)
            if extras.margins and result.converged and job.design.model.terms:
                beta, covariance = map(np.nan_to_num, arrays_of(result))
                lacks_errors = any(row.status == "finite" and row.std_error is None for row in result.coefficients)
                covariance = covariance * np.nan if lacks_errors else covariance
                result = replace(
                    result, margins=descriptive.margins(ask, estimate.problem, beta, covariance, reference_of(result))
                )
        except DataError as error:
            faults.append(str(error))
        try:
            result = replace(result, crude=crude_table(job, options, estimate)) if extras.crude else result
        except (DataError, FormulaError, RefusedError) as error:  # last of this job's rounds, since a refusal ends it
            faults.append(f"The crude estimates are lacking. {error}")
        result = replace(result, warnings=(*result.warnings, *faults))
        return self._with_own_fits(result, options, estimate) if extras.by_site else result

    def _checked(self, result: FitRecord, options: Options, estimate: Estimate) -> FitRecord:
        job = self._job
        ask = job.asking("checking")
        if job.design.model.has(Feature.THRESHOLDS):
            if options.shrinkage:  # which is not at the root of its score
                return result
            tests = common_slopes(ask, estimate, has_robust_errors=options.covariance != "model")
            return replace(result, common_slopes=tests)
        if job.ring.guarded and job.ring.kind == "qr":
            fault = "Under disclosure rules, fit checks need `--ring masked`, so there are none."
            return replace(result, warnings=(*result.warnings, fault))
        if job.design.model.times:
            return self._with_survival_checks(result, options, estimate)
        bins = checks.bins_request(estimate.problem, job.survey, np.nan_to_num(arrays_of(result)[0]))
        job.ring.sort(bins)
        statistics, calibration = checks.fit_checks(ask(bins), estimate.problem, options.confidence)
        return replace(result, checks=statistics, calibration=calibration)

    def _with_survival_checks(self, result: FitRecord, options: Options, estimate: Estimate) -> FitRecord:
        """A penalised fit is not at the root of its score, and has no test."""
        job = self._job
        ask = job.asking("checking")
        if not len(estimate.problem.basis):
            return result
        result = replace(result, concordance=concordance(ask, estimate, options.confidence))
        if options.shrinkage:
            return result
        try:
            tests, periods = proportional_hazards(ask, estimate, job.grid or job.divided(), options.confidence)
        except DataError as error:
            return replace(result, warnings=(*result.warnings, str(error)))
        return replace(result, proportional_hazards=tests, periods=periods)

    def _with_own_fits(self, result: FitRecord, options: Options, pooled: Estimate) -> FitRecord:
        alone = unit_of(options).at_one_site(options, self._job.design)

        def own_fit(name: str, job: OpenJob) -> tuple[Floats, Floats]:
            estimate = job.estimate(job.ring.ask, job.problem, alone, f"fitting site {name}")
            return by_site.comparable(estimate, job.columns, pooled)

        own, faults = by_site.at_each_site(self._job, options, own_fit, _WITHOUT_OWN_FITS)
        table = by_site.site_table(coefficient_table(result), own, options.confidence)
        return replace(result, by_site=table, warnings=(*result.warnings, *faults))
