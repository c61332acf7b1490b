"""The paragraph that describes a fit for a paper's methods section."""

import platform
from functools import cache
from importlib.metadata import version
from typing import Any

from .. import __version__
from ..fitting.pipeline import Pipeline
from ..fitting.response import Response
from ..fitting.solving import Solved
from ..models.base import Model, sign_name
from ..preprocessing.average import WhitenedAverage
from ..template.derivations import reference_groups

_REFERENCES = {
    "Gramfort et al., 2013": (
        "Gramfort A, Luessi M, Larson E, Engemann DA, Strohmeier D, Brodbeck C, Goj R, Jas M, "
        "Brooks T, Parkkonen L, Hämäläinen M (2013). MEG and EEG data analysis with MNE-Python. "
        "Frontiers in Neuroscience, 7, 267."
    ),
    "Vega-Hernández et al., 2023": (
        "Vega-Hernández M, Palmero-Ledón D, Lage-Castellanos A, Sánchez-Bornot JM, Valdés-Sosa PA, "
        "Martínez-Montes E (2023). Active-set strategy based on a general modified Newton-Raphson "
        "algorithm for variable selection in highly ill-posed inverse problems."
    ),
    "Nichols and Holmes, 2002": (
        "Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional "
        "neuroimaging: a primer with examples. Human Brain Mapping, 15, 1-25."
    ),
    "Tipping and Faul, 2003": (
        "Tipping ME, Faul AC (2003). Fast marginal likelihood maximisation for sparse Bayesian "
        "models. Ninth International Workshop on Artificial Intelligence and Statistics."
    ),
    "Loth and Preux, 2010": (
        "Loth M, Preux P (2010). The iso-regularization descent algorithm for the LASSO. 17th "
        "International Conference on Neural Information Processing, Sydney. HAL inria-00508257."
    ),
    "El Anbari et al., 2014": (
        "El Anbari M, Alam S, Bensmail H (2014). COFADMM: a computational features selection with "
        "alternating direction method of multipliers. Procedia Computer Science, 29, 821-830."
    ),
    "Micchelli et al., 2010": (
        "Micchelli CA, Morales JM, Pontil M (2010). A family of penalty functions for structured "
        "sparsity. Advances in Neural Information Processing Systems, 23."
    ),
}
_NOISE = {
    "covariance": "a noise covariance",
    "white": "the assumption of equal, independent noise at all channels",
    "trials": "the noise that the trials showed around their average",
    "data": "a model of background activity, eye activity and sensor noise, fitted to the data",
}
_GROUP = (
    "The prior probability of each location was derived from preliminary fits of the study's {} "
    "other recordings, without using the conditions' labels."
)
_BEFOREHAND = "an estimate computed beforehand"
_SUBTRACTED = {
    "electrode": "Large fields that were confined to a few neighbouring electrodes were subtracted "
    "by a spatial filter.",
    "eyes": "Eye movements that followed the event were subtracted by a spatial filter, with scalp "
    "maps that were learned from the trials.",
}
BAND_TEST = (
    "The p-values of the scalp maps came from random relabellings of the two conditions' segments, "
    "and were corrected for all maps by the maximum statistic (Nichols and Holmes, 2002)."
)
_NOTHING = "Nothing exceeded the noise, so no model was fitted; the estimate was empty."
_RULES = {
    "auto": "an information criterion that accounts for forward-model error",
    "gcv": "generalised cross-validation",
    "aic": "Akaike's information criterion",
    "bic": "the Bayesian information criterion",
    "cv": "cross-validation over sensors",
    "discrepancy": "the discrepancy principle, as the largest whose residual could be noise",
}
_SIGNS = {
    "positive": "to point outward, along the cortical normal",
    "negative": "to point inward, against the cortical normal",
    "reference": "to the sign of the reference at each sample",
    "given": "to signs given for each source",
}
_SOLVERS = {
    "descent": "iso-regularization descent (Loth and Preux, 2010)",
    "admm": "ADMM (El Anbari et al., 2014)",
    "amnr": "the active-set modified Newton-Raphson algorithm (Vega-Hernández et al., 2023)",
    "mm": "majorization-minimization",
    "newton": "an active-set Newton method",
    "interior": "an interior-point method",
    "alternating": "the alternating algorithm (Micchelli et al., 2010)",
    "direct": "the normal equations",
}
_SYMBOLS = {
    "β": "β holds the currents",
    "w": "w holds depth weights",
    "γ": "γ is the largest amplitude of a reference estimate over that at each source",
    "ref": "ref is a reference estimate",
    "D": "D takes differences between neighbours",
    "L": "L is the Laplacian",
}
_LINEAR = {
    "eloreta": "eLORETA",
    "sloreta": "sLORETA",
    "scan": "a dipole scan",
    "dspm": "dSPM",
    "mne": "the minimum norm",
    "ols": "ordinary least squares",
}
_ATLASES = {"aparc": "Desikan-Killiany", "aparc.a2009s": "Destrieux"}


@cache
def package_versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that compute."""
    names = ("mne", "numpy", "scipy", "numba")
    found = {"python": platform.python_version(), "mne-mpls": __version__}
    return found | {name: version(name) for name in names}


def describe_fit(
    pipeline: Pipeline,
    settings: dict[str, Any],
    solved: Solved,
    response: Response | None,
    average: WhitenedAverage | None,
) -> list[str]:
    """Write the sentences that say how a response, or else some scalp maps, were fitted."""
    model, versions, n_windows = pipeline.model, package_versions(), len(solved.fits)
    excluded = f", {count} of them excluded," if (count := settings["n_excluded"]) else ""
    sentences = [
        f"Sources were estimated with mne-mpls {versions['mne-mpls']} and MNE-Python "
        f"{versions['mne']} (Gramfort et al., 2013), from {len(pipeline.sensors.names)} channels, "
        f"at {len(model.lead.graph)} locations{excluded} with {_orientation(settings['loose'])} "
        "orientation.",
        *_head_and_recording(pipeline, response.trials if response else ()),
        _data_and_noise(settings, model),
    ]
    if response and response.test:
        sentences += [_trial_test(len(response.test.null), len(response.trials))]
    subtracted = [part.kind for part in response.subtracted] if response else []
    sentences += [text for kind, text in _SUBTRACTED.items() if kind in subtracted]
    if not n_windows:
        return [*sentences, _NOTHING]
    sentences += _before_the_fit(average) if average and pipeline.windowed else []
    if model.bayesian:
        sentences += _multiscale(settings, model)
    else:
        n_samples = solved.currents.courses.shape[1]
        sentences += _penalised(model, model.departures(n_windows if response else 1, n_samples))
    sentences += [*_options(model), _alpha(settings, model, solved)]
    sentences += _solution(settings, model, solved)
    sentences += _after_the_fit(solved)
    sentences += [_GROUP.format(settings["n_others"])] if "n_others" in settings else []
    return sentences + ["The resulting estimate was empty."] * (not solved.currents.any())


def methods_paragraph(sentences: list[str], settings: dict[str, Any], atlas: str | None) -> str:
    """Add what was done after the fit, and list the works that are cited."""
    if "selected" in settings and settings["solver"]:
        start, stop = (f"{1e3 * time:.0f}" for time in settings["selected"])
        sentences = [*sentences, f"The estimate was then restricted to {start} to {stop} ms."]
    if atlas:
        name = _ATLASES.get(atlas, repr(atlas))
        sentences = [*sentences, f"Patches were named from FreeSurfer's {name} atlas."]
    return _with_references(sentences)


def group_paragraph(pipeline: Pipeline, settings: dict[str, Any], n_subjects: int) -> str:
    """Write the methods paragraph of a group fit, given one subject's prepared model."""
    versions, model = package_versions(), pipeline.model
    return _with_references(
        [
            f"The sources of {n_subjects} subjects were estimated with mne-mpls "
            f"{versions['mne-mpls']} and MNE-Python {versions['mne']} (Gramfort et al., 2013), "
            f"with {_orientation(settings['loose'])} orientation. Their mean has "
            f"{len(model.lead.graph)} locations.",
            *_head_and_recording(pipeline, ()),
            "Each subject's noise was estimated from the trials, or from the averages where there "
            "were none.",
            *_multiscale(settings, model),
            *_options(model),
            "Each condition was fitted by itself. The prior probability of each location "
            "was derived from preliminary fits of the other subjects, without using the "
            "conditions' labels.",
        ]
    )


def _orientation(loose: float) -> str:
    return {0: "fixed", 1: "free"}.get(loose, f"loose ({loose:g})")  # type: ignore[call-overload]


def _with_references(sentences: list[str]) -> str:
    text = " ".join(sentences)
    return "\n\n".join([text, *(entry for key, entry in _REFERENCES.items() if key in text)])


def _head_and_recording(pipeline: Pipeline, trials: tuple[float, ...]) -> list[str]:
    unknown = "[state the head model and its conductivities, which MNE's forward does not record]"
    sentences, sensors = [f"The head model was {pipeline.head or unknown}."], pipeline.sensors
    if eeg := [name for name, kind in zip(sensors.names, sensors.types) if kind == "eeg"]:
        count = len(reference_groups(eeg))
        each = f", for each of {count} groups of channels" * (count > 1)
        sentences += [f"EEG and lead field were re-referenced to the average{each}."]
    if trials == (1,):
        sentences += ["The data stated no number of trials (nave), so it was taken as 1."]
    elif trials:
        averages = (f"the average of {n:g} trial{'s' * (n != 1)}" for n in trials)
        sentences += [f"We imaged {', minus '.join(averages)}."]
    return sentences


def _trial_test(count: int, n_conditions: int) -> str:
    shuffles = "relabellings of the trials" if n_conditions == 2 else "flips of the trials' signs"
    return (
        f"P-values came from {count} random {shuffles}, and were corrected for all places "
        "and times by the maximum statistic (Nichols and Holmes, 2002)."
    )


def _data_and_noise(settings: dict[str, Any], model: Model) -> str:
    """Say what was imaged, and against what noise."""
    if not model.learns_noise:
        return f"The data were whitened with {_NOISE[settings['noise']]}."
    error = "a term for forward-model error"
    if "map" in settings:
        return f"The scalp map was imaged by itself, with an assumed noise level and {error}."
    if "band" not in settings:
        return f"The data were whitened with {_NOISE[settings['noise']]}, plus {error}."
    band = "The sensor covariance from {:g} to {:g} Hz".format(*settings["band"])
    if not settings["control"]:
        return (
            f"{band} was compared with a model of background activity, and the generalised "
            f"eigenvectors that exceeded the background were imaged as scalp maps, with {error}."
        )
    result = "logarithm of the ratio" if settings["relative"] else "difference"
    return (
        f"{band} was compared with that of a control condition. Each generalised eigenvector whose "
        f"power changed by more than noise explains was imaged as a scalp map, with {error}. "
        f"The estimate is the {result} of the powers."
    )


def _before_the_fit(average: WhitenedAverage) -> list[str]:
    """Name the steps before the fit that change a time course."""
    filtered = (
        "To find the sources, the data were filtered in time, with basis functions chosen "
        "by sparse Bayesian learning (Tipping and Faul, 2003)."
    )
    windows = (
        "Each time window was reduced to its principal scalp maps, and the estimates of "
        "overlapping windows were blended."
    )
    return [filtered] * (average.temporal_filter.basis is not None) + [windows]


def _after_the_fit(solved: Solved) -> list[str]:
    """Name the steps after the fit that change a time course."""
    sentences = {
        "The patches' time courses were then corrected from the unfiltered data, by a "
        "zero-phase Wiener filter that varied with time and frequency.": solved.refitted,
        "The residual exceeded the noise, so it was weighted by the signal-to-noise ratio at each "
        "time, and the active patches were given their share of it.": solved.widened,
        "The rest of it was added to the estimate as a smooth minimum-norm remainder.": (
            solved.remainder
        ),
        "Standard errors and 90% intervals of latencies came from passing the trials' noise "
        "through the patches' filters.": solved.course_noise,
    }
    return [sentence for sentence, applies in sentences.items() if applies]


def _multiscale(settings: dict[str, Any], model: Model) -> list[str]:
    units = "point sources" if model.widths == (0,) else "Gaussian patches"
    pairs = ", including bilateral pairs" * settings["pairs"]
    non_cortical = (
        "Non-cortical components, such as eye activity, were fitted together with the sources and "
        "left out of the estimate."
    )
    return [
        "We used the multiscale model of mne-mpls, which performs Bayesian variable selection "
        f"among {units}{pairs}. The estimate is the posterior mean, computed by Gibbs sampling "
        f"with the random seed {settings['seed']}.",
        *[non_cortical] * settings["outside"],
    ]


def _penalised(model: Model, departures: list[str]) -> list[str]:
    """Name the model, give its penalty, and list its departures from the paper."""
    kind = "a multiple penalised least-squares model (Vega-Hernández et al., 2023)"
    sentences = [f"{model.introduction} {kind}: {model.title}."]
    if model.formula:
        symbols = _listed([_SYMBOLS[symbol] for symbol in model.symbols], ",")
        sentences += [f"To half the squared misfit it adds {model.formula}. Here {symbols}."]
    if departures:
        sentences += [f"Unlike in that paper, {_listed(departures, ';')}."]
    if model.main:
        sizes = "" if model.has_chosen_extent else ", sizes"
        sentences += [
            f"The probabilities{sizes} and confidence radii of the patches were taken from the "
            "Bayesian multiscale model of mne-mpls."
        ]
    return sentences


def _listed(items: list[str], separator: str) -> str:
    last = ["and " + items[-1]] if len(items) > 1 else items
    return f"{separator} ".join(items[:-1] + last)


def _solution(settings: dict[str, Any], model: Model, solved: Solved) -> list[str]:
    """Give the strengths, the solver and its numerical error."""
    done, first = solved.convergence, solved.fits[0].solution
    failed = ", but the fit did not converge" * (not done.converged)
    if model.bayesian:
        return [f"The sampler left a relative standard error of {done.gap:.0%}{failed}."]
    numbered = [f"λ{k + 1}" for k in range(len(first.strengths))]
    labels = "λμ"[: model.n_penalties] if model.formula else numbered
    values = " and ".join(f"{label} = {x:.3g}" for label, x in zip(labels, first.strengths))
    where, unit = " in the strongest window" * (len(solved.fits) > 1), ""
    if first.unit:
        unit = "A·m" if first.unit == 1 else f"units of {1e9 * first.unit:.3g} nA·m"
        unit = f" and currents in {unit}"
    shares = ":".join(f"{share:.3g}" for share in settings["proportions"] or ())
    balance = f", from proportions of {shares}," * bool(shares)
    solver = _SOLVERS[str(done.solver)]
    return [
        f"The strengths{where}{balance} were {values}, for whitened data{unit}.",
        f"The problem was solved by {solver}, to a relative duality gap of {done.gap:.1e}{failed}.",
    ]


def _options(model: Model) -> list[str]:
    sentences, depth, reference = [], model.options.depth, model.options.reference
    if model.widths == (0,):
        sentences += ["No spatial smoothness was imposed."]
    elif model.widths:
        widths = " or ".join(f"{width:g}" for width in model.widths)
        widths = widths.replace(" or", ",", len(model.widths) - 2)
        sentences += [f"{model.smoothing} of {widths} mm."]
    weighting = f"Depth weighting had an exponent of {depth:g}."
    sentences += [*model.notes, weighting if depth else "There was no depth weighting."]
    if model.uses_reference:
        title = _LINEAR[reference] if isinstance(reference, str) else _BEFOREHAND
        if isinstance(reference, Model):
            title = type(reference).title + reference.as_reference
        sentences += [f"The reference estimate was {title}."]
    if sign := sign_name(model.sign):
        sentences += [f"Amplitudes were constrained {_SIGNS[sign]}."]
    return sentences


def _alpha(settings: dict[str, Any], model: Model, solved: Solved) -> str:
    if isinstance(settings["alpha"], list):
        among = ", ".join(f"{value:g}" for value in settings["alpha"])
        how = f"chosen by {_RULES['gcv']} from {among}%"
    else:
        rule = _RULES.get(settings["alpha"])
        how = f"chosen by {rule}" if rule else "fixed in advance"
    if model.bayesian and settings["alpha"] == "auto":
        how = "set by a prior that expects about one patch at a time"
    if len(solved.fits) == 1:
        return f"The penalty weight (alpha = {solved.alpha:.3g}%) was {how}."
    parts = "sets of scalp maps" if "band" in settings else "overlapping time windows"
    weight = f"The penalty weight (alpha = {solved.alpha:.3g}% in the strongest) was {how}."
    return f"The model was fitted in {len(solved.fits)} {parts}. {weight}"
