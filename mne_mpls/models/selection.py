"""Choosing the penalty strength alpha among a model's candidates."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.linalg import qr
from scipy.special import chdtri

from .._utils.typing import Array
from ..optimize.degrees_of_freedom import gcv
from ..optimize.path import warm_path
from ..preprocessing.whitened_window import WhitenedWindow
from .base import Candidate, Model, WindowProblem

Alpha: TypeAlias = float | str | tuple[float, ...]  # a value, a rule, or falling values for GCV
RULES = ("auto", "gcv", "aic", "bic", "cv", "discrepancy")
LEAST_ALPHA = 0.01  # to which a rule extends its grid
_MISFIT_DIMENSIONS = 50  # the number of independent errors that an unexplained map counts as
_PATIENCE = 2  # larger models that must fail to improve before "auto" stops
_FOLDS = 5
_HALVINGS = 4  # of the step at which the residual falls to the noise
_NOISE_QUANTILE = 0.99  # at the mean, half of all fits would have to explain some of their noise
_OVERFITTED = 1 / 3  # of the data's degrees of freedom
_NOISE_NOT_REACHED = (
    f"The residual stays above the noise down to alpha = {LEAST_ALPHA}, so this estimate is "
    "overfitted. Check the noise covariance and the average's number of trials (nave)."
)


@dataclass(frozen=True)
class AlphaPath:
    """The penalty strengths that a fit tried, with their scores.

    Attributes
    ----------
    rule : str
        The name of the rule that chose alpha, or ``"fixed"``. From a list, ``"gcv"`` chooses.
    alphas : ndarray
        In falling order, in percent of the strength that makes the estimate zero.
    scores : ndarray
        The rule's criterion at each alpha. The lowest is chosen. For ``"discrepancy"`` it is the
        residual over the most that noise would give, and the first of at most 1 is chosen.
    df : ndarray
        The degrees of freedom.
    rss : ndarray
        The residual sums of squares, in units of the variance of noise and forward-model error.
    """

    rule: str
    alphas: Array
    scores: Array
    df: Array
    rss: Array


def criterion(rule: str, candidate: Candidate) -> float:
    """Score a candidate; lower is better.

    For "auto", a misfit beyond the noise counts only by its logarithm, as it may be the head's.
    """
    residual, df, count = candidate.residual, candidate.df, candidate.residual.size
    powers = np.sum(residual**2, axis=0)
    if rule == "gcv":
        return gcv(powers.sum(), df, count)
    if rule in ("aic", "bic"):
        return powers.sum() + df * (2 if rule == "aic" else np.log(count))
    if candidate.score is not None:
        return candidate.score
    beyond_noise = _MISFIT_DIMENSIONS * np.log(
        1 + np.maximum(powers - len(residual), 0.0) / _MISFIT_DIMENSIONS
    )
    return np.sum(np.minimum(powers, len(residual)) + beyond_noise) + 2 * candidate.complexity_cost


def rule_of(alpha: Alpha) -> str:
    """Return the name of the rule that chooses alpha."""
    return alpha if isinstance(alpha, str) else "gcv" if isinstance(alpha, tuple) else "fixed"


def choose_alpha(
    model: Model, window: WhitenedWindow, problem: WindowProblem, alpha: Alpha
) -> tuple[Candidate, AlphaPath]:
    """Follow the path, and return the best candidate with the record of all.

    A rule other than "auto" extends the model's grid for as long as an end of it scores best.
    """
    if (rule := rule_of(alpha)) == "discrepancy":
        return _down_to_the_noise(problem, model.grid)
    alphas = (model.grid if isinstance(alpha, str) else np.atleast_1d(alpha)).tolist()
    tried: list[tuple[Candidate, float]] = []
    while True:
        errors = iter(_cross_validate(model, window, alphas) if rule == "cv" else ())
        path = problem.automatic(alphas) if rule == "auto" else warm_path(problem.fit_at, alphas)
        for candidate in path:
            tried.append((candidate, next(errors) if rule == "cv" else criterion(rule, candidate)))
            tried.sort(key=lambda pair: -pair[0].alpha)
            scores = np.array([score for _, score in tried])
            tied = np.flatnonzero(scores <= scores.min() + 1e-9 * abs(scores.min()))
            # The solutions that have lost would fill the memory.
            tried = [
                (c if k in tied else replace(c, state=None), s) for k, (c, s) in enumerate(tried)
            ]
            dfs = [c.df for c, _ in tried[scores.argmin() :]]
            if rule == "auto" and len({df for df in dfs if df > dfs[0]}) >= _PATIENCE:
                break
        best = tied[len(tied) // 2]
        chosen = tried[best][0]
        if alpha not in RULES[1:] or 0 < best < len(tried) - 1:
            break
        step = (model.grid[1] / model.grid[0]) ** (1 if best else -1)
        further = np.clip(chosen.alpha * step ** np.arange(1, 4), LEAST_ALPHA, 100)
        if not (alphas := sorted(set(further.tolist()) - {chosen.alpha}, reverse=True)):
            break
    return chosen, _path(rule, tried)


def _path(rule: str, tried: list[tuple[Candidate, float]]) -> AlphaPath:
    rows = [(c.alpha, score, c.df, np.sum(c.residual**2)) for c, score in tried]
    return AlphaPath(rule, *np.array(sorted(rows, reverse=True)).T)


def _down_to_the_noise(problem: WindowProblem, grid: Array) -> tuple[Candidate, AlphaPath]:
    """Find the largest alpha whose residual could be noise (Morozov's discrepancy principle)."""
    tried: list[tuple[Candidate, float]] = []

    def within_noise(candidate: Candidate) -> bool:
        most = chdtri(candidate.residual.size, 1 - _NOISE_QUANTILE)
        tried.append((replace(candidate, state=None), np.sum(candidate.residual**2) / most))
        return tried[-1][1] <= 1

    above, steps = None, np.ceil(np.log(LEAST_ALPHA / 100) / np.log(grid[1] / grid[0]))
    for chosen in warm_path(problem.fit_at, np.geomspace(100, LEAST_ALPHA, int(steps)).tolist()):
        if reached := within_noise(chosen):
            break
        above = chosen
    for _ in range(_HALVINGS * reached):
        if above:
            middle = problem.fit_at(float(np.sqrt(above.alpha * chosen.alpha)), above)
            above, chosen = (above, middle) if within_noise(middle) else (middle, chosen)
    return chosen, _path("discrepancy", tried)


def doubt_about_alpha(path: AlphaPath, alpha: float, n_values: float) -> str:
    """Return a warning if a rule reached a limit of alpha, or fitted the noise of ``n_values``."""
    if path.rule == "discrepancy":
        if path.scores.min() > 1:
            return _NOISE_NOT_REACHED
        return "The data are no larger than the noise, so alpha is 100." * (alpha == 100)
    share = np.interp(alpha, path.alphas[::-1], path.df[::-1]) / n_values
    if path.rule == "gcv" and share > _OVERFITTED and alpha > LEAST_ALPHA:
        return (
            f"GCV chose alpha = {alpha:.2g}, at which the fit uses {share:.0%} of the data's "
            "degrees of freedom. It then fits the noise, and may show false sources. Use the rule "
            "alpha='discrepancy', with a noise covariance."
        )
    start = f"{path.rule.upper()} has no minimum, so alpha is at its limit of {alpha:g}: "
    if alpha == 100:
        return start + "no source improves the fit by more than noise would."
    if alpha > LEAST_ALPHA:
        return ""
    return (
        start + "the score keeps falling as the fit approaches the data, which happens when they "
        "hold little noise. Look at fit.path, and give alpha a number or the rule 'discrepancy'."
    )


def _cross_validate(model: Model, window: WhitenedWindow, alphas: list[float]) -> Array:
    """Fit to some of the sensors, and score the prediction of the others."""
    at_sensors = np.linalg.pinv(window.transform @ model.lead.channels)
    n = at_sensors.shape[1]
    independent = qr(at_sensors.T, mode="r", pivoting=True)[1][:n]
    target, scales = model.target(window)
    gain, errors = window.transform @ model.lead.gain, np.zeros(len(alphas))
    for fold in range(min(_FOLDS, n)):
        kept = np.delete(independent, np.s_[fold::_FOLDS])
        seen, unseen = np.split(np.linalg.qr(at_sensors[kept].T, "complete")[0].T, [len(kept)])
        restricted = window.restricted(seen)
        problem = model.pose(restricted, model.prepare(restricted.basis), None)
        courses = np.linalg.pinv(restricted.components) @ seen @ target
        for index, candidate in enumerate(warm_path(problem.fit_at, alphas)):
            solution = problem.solve(candidate, "auto")
            predicted = solution.estimator(seen @ target)[0].fields(gain)
            predicted += sum(window.transform @ x.fields @ courses for x in solution.artefacts)
            errors[index] += np.sum((unseen @ (target - predicted) / scales) ** 2)
    return errors / target.size
