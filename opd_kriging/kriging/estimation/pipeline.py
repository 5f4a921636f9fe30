"""The order of estimation: the Gaussian scale, the covariance, the local scale, the posterior."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from ...warp import Warp
from ..covariance.process import Process
from ..gaussian import GaussianModel
from ..local_variance import choose_local_variance
from ..model import KrigingModel
from ..posterior.components import Posterior
from ..posterior.inference import fitted_share, infer
from ..solvers.choice import for_search
from ..survey import PseudoObservations, Samples, Survey
from ..warping import fitted
from . import fit_warnings, gaussian_scale, model_choice
from .gaussian_scale import Scale, with_learnt_warp
from .problem import Evaluation, FitOptions, Problem
from .reml import ROUGHLY, estimate_by_reml


@dataclass(frozen=True)
class Plan:
    """What is to be estimated. `warp` is one that is held, and `terms` is as in `KrigingModel`."""

    candidates: list[Process]
    adaptive: bool
    fixed_coef: np.ndarray | None
    terms: np.ndarray
    learn_error: bool
    warp: Warp | None
    learn_warp: bool
    local_variance: bool
    options: FitOptions
    parameter_uncertainty: bool = False


class Fit(NamedTuple):
    """A model, with a row for each covariance compared.

    It is `directional` if its semivariogram must be read by direction. `discordant` are the rows of
    the samples that disagree with others at their site.
    """

    kriging: KrigingModel
    n_iter: int
    comparison: list[dict[str, Any]] | None
    directional: bool
    discordant: np.ndarray


def fit_kriging(samples: Samples, plan: Plan) -> Fit:
    """Estimate all that the plan leaves open, and warn of what went badly."""
    logs, given = Survey.of(samples, merge=not plan.learn_error), not plan.learn_error
    if plan.learn_warp and fitted.knots_of(logs) is None:  # Too few values differ to learn one.
        start = fitted.with_low_values_drawn_in(Warp.identity(), logs.values, plan.options.priors)
        plan = replace(plan, warp=None if start.is_identity else start)
    candidates = [replace(model, error=0.0 if given else None) for model in plan.candidates]
    pseudo_observations = gaussian_scale.first_pseudo_observations(
        logs.prepared(plan.warp, given, None)
    )
    problem = Problem(
        logs.prepared(plan.warp, given, pseudo_observations),
        plan.fixed_coef,
        _search_options(plan, logs),
    )
    if pseudo_observations is not None and problem.freedom < 1:
        raise ValueError(
            f"The trend has as many coefficients as there are samples ({len(logs)}), which leaves "
            "nothing to place the censored ones by. Use fewer covariates."
        )
    warp, scale = plan.warp, None
    with tqdm(desc="Fitting", unit=" passes", disable=not plan.options.verbose) as bar:
        if (plan.learn_warp or pseudo_observations is not None) and problem.has_variation:
            scale = _rough_scale(logs, pseudo_observations, problem, candidates, plan, bar)
            problem, warp = scale.problem, scale.warp
        choice = model_choice.choose(
            problem, candidates, plan.adaptive, scale.evaluation if scale else None, bar
        )
        evaluation = choice.estimate.evaluation
        if scale is not None and pseudo_observations is not None:
            bar.set_description("Fitting the non-detects")
            scale = gaussian_scale.settle(
                replace(scale, evaluation=evaluation),
                choice.template,
                bar.update,
                penalised=plan.adaptive,
            )
            problem, pseudo_observations, evaluation = (
                scale.problem,
                scale.pseudo_observations,
                scale.evaluation,
            )

    gaussian, priors = _final_model(problem, evaluation, plan.options), plan.options.priors
    if plan.learn_warp:
        warp = warp or Warp.identity()
        if gaussian.sill:
            warp = fitted.with_bounded_tail(warp, logs, gaussian.far_from_samples(), priors)
    kriging = KrigingModel(
        replace(samples, error_variances=samples.error_variances + evaluation.process.error),
        plan.terms,
        evaluation.process.settled(),
        gaussian.trend,
        plan.options.solver,
        priors,
        Posterior.known(evaluation.process.settled()),
        given,
        warp,
        pseudo_observations,
        estimated=tuple(key for key in choice.template.free() if key.name != "error"),
    )
    if given:
        kriging.logs = logs
    if (
        plan.options.solver.name == "exact"
        and gaussian.process == kriging.process
        and np.array_equal(gaussian.survey.noise, kriging.survey.noise)
    ):
        kriging.gaussian.solver = gaussian.solver  # Its factor serves for prediction too.
    if plan.local_variance:
        kriging.local_variance = choose_local_variance(kriging.roughness, plan.options.solver.seed)
    if plan.parameter_uncertainty:
        kriging = _with_posterior(kriging, plan.learn_warp)
    fit_warnings.report(
        problem,
        kriging,
        choice.template,
        choice.estimate._replace(evaluation=evaluation),
        scale is None or scale.settled or pseudo_observations is None,
    )
    discordant = np.argsort(logs.positions)[problem.repeats.discordant if plan.learn_error else []]
    directional = choice.template.needs_directions()
    return Fit(kriging, choice.estimate.n_iter, choice.comparison, directional, discordant)


def _with_posterior(model: KrigingModel, free_warp: bool) -> KrigingModel:
    """Return the model with the posterior of its parameters, and a warp whose tail suits that."""
    model, share = model.with_posterior(infer(model, free_warp)), 1 - fitted_share(model)
    if not (model.posterior.free_warp and model.warp and share):
        return model
    warp = fitted.with_bounded_tail(model.warp, model.logs, model.far_from_samples(), model.priors)
    return replace(model, warp=fitted.with_short_tail(warp, model.logs, share, model.priors))


def _search_options(plan: Plan, logs: Survey) -> FitOptions:
    """Return the options with the quickest solver that the search may use."""
    options = plan.options
    if options.estimation != "reml" or not plan.candidates[0].free():
        return options
    # The adaptive search stops short of the optimum anyway, at a gain that no decision notices.
    solver = for_search(options.solver, logs, plan.adaptive and options.any_solver)
    return replace(options, solver=solver)


def _final_model(problem: Problem, evaluation: Evaluation, options: FitOptions) -> GaussianModel:
    """Return the model that the search found, with its trend from the solver that will predict."""
    if problem.options.solver != options.solver:
        problem = Problem(problem.survey, problem.fixed_coef, options)
        process = replace(evaluation.process.settled(), error=evaluation.process.error)
        evaluation = problem.evaluate(problem.solver(process))
    return problem.model(evaluation)


def _rough_scale(
    logs: Survey,
    pseudo_observations: PseudoObservations | None,
    problem: Problem,
    candidates: list[Process],
    plan: Plan,
    bar: tqdm,
) -> Scale:
    """Find the pseudo-observations and the warp under a working covariance, before the choice."""
    working = model_choice.working_model(candidates)
    if (template := problem.process(working)).free():
        space = problem.space(template, penalised=plan.adaptive)
        start = estimate_by_reml(problem, space, bar.update, 10 * ROUGHLY).evaluation
    else:
        start = problem.evaluate(problem.solver(template))
    scale = Scale(logs, not plan.learn_error, plan.warp, pseudo_observations, problem, start)
    if pseudo_observations is not None:
        bar.set_description("Fitting the non-detects")
        scale = gaussian_scale.settle(
            scale, working, bar.update, penalised=plan.adaptive, tolerance=0.02
        )
    if plan.learn_warp:
        bar.set_description("Fitting the warp")
        scale = with_learnt_warp(scale, working, bar.update, plan.adaptive)
    return scale
