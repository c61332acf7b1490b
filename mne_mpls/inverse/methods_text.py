"""The paragraph that describes a fit for a paper's methods section."""

import platform
from functools import cache
from importlib.metadata import version
from typing import Any

from .. import __version__
from ..models import MAIN
from .procedure import Procedure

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
_RULES = {
    "auto": "an information criterion that accounts for forward-model error",
    "gcv": "generalised cross-validation",
    "aic": "Akaike's information criterion",
    "bic": "the Bayesian information criterion",
    "cv": "cross-validation over sensors",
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
_SIGNED_SLASSO = "the sign-constrained smooth LASSO (NN-SLASSO)"
_ATLASES = {"aparc": "Desikan-Killiany", "aparc.a2009s": "Destrieux"}


@cache
def package_versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that compute."""
    names = ("mne", "numpy", "scipy", "numba")
    found = {"python": platform.python_version(), "mne-mpls": __version__}
    return found | {name: version(name) for name in names}


def methods_paragraph(settings: dict[str, Any], versions: dict[str, str], done: Procedure) -> str:
    """Write a methods paragraph, and list the works that it cites."""
    orientation = _orientation(settings["loose"])
    excluded = f", {count} of them excluded," if (count := settings["n_excluded"]) else ""
    sentences = [
        f"Sources were estimated with mne-mpls {versions['mne-mpls']} and MNE-Python "
        f"{versions['mne']} (Gramfort et al., 2013), from {done.n_channels} channels, at "
        f"{done.n_sources} locations{excluded} with {orientation} orientation.",
        *_head_and_recording(done),
        _data_and_noise(settings),
    ]
    sentences += [_trial_test(done)] * bool(done.shuffles)
    if done.n_windows:
        model = _multiscale if settings["method"] == "multiscale" else _penalised
        sentences += [*model(settings, done), *_options(settings, done), _alpha(settings, done)]
        sentences += _solution(settings, done)
        sentences += [_GROUP.format(settings["n_others"])] if "n_others" in settings else []
        sentences += ["The resulting estimate was empty."] * done.empty
        if "selected" in settings:
            start, stop = (f"{1e3 * time:.0f}" for time in settings["selected"])
            sentences += [f"The estimate was then restricted to {start} to {stop} ms."]
    else:
        sentences += ["Nothing exceeded the noise, so no model was fitted; the estimate was empty."]
    if done.atlas and not done.empty:
        atlas = _ATLASES.get(done.atlas, repr(done.atlas))
        sentences += [f"Patches were named from FreeSurfer's {atlas} atlas."]
    return _with_references(sentences)


def group_paragraph(settings: dict[str, Any], done: Procedure, n_subjects: int) -> str:
    """Write the methods paragraph of a group fit, given one subject's prepared model."""
    versions, loose = package_versions(), settings["loose"]
    return _with_references(
        [
            f"The sources of {n_subjects} subjects were estimated with mne-mpls "
            f"{versions['mne-mpls']} and MNE-Python {versions['mne']} (Gramfort et al., 2013), "
            f"with {_orientation(loose)} orientation. Their mean has {done.n_sources} locations.",
            *_head_and_recording(done),
            "Each subject's noise was estimated from the trials, or from the averages where there "
            "were none.",
            *_multiscale(settings, done),
            *_options(settings, done),
            "A subject's conditions were fitted together. The prior probability of each location "
            "was derived from preliminary fits of the other subjects, without using the "
            "conditions' labels.",
        ]
    )


def _orientation(loose: float) -> str:
    return {0: "fixed", 1: "free"}.get(loose, f"loose ({loose:g})")  # type: ignore[call-overload]


def _with_references(sentences: list[str]) -> str:
    text = " ".join(sentences)
    return "\n\n".join([text, *(entry for key, entry in _REFERENCES.items() if key in text)])


def _head_and_recording(done: Procedure) -> list[str]:
    unknown = "[state the head model and its conductivities, which MNE's forward does not record]"
    sentences = [f"The head model was {done.head or unknown}."]
    if count := done.n_eeg_references:
        each = f", for each of {count} groups of channels" * (count > 1)
        sentences += [f"EEG and lead field were re-referenced to the average{each}."]
    if done.trials:
        averages = (f"the average of {n:g} trial{'s' * (n != 1)}" for n in done.trials)
        sentences += [f"We imaged {', minus '.join(averages)}."]
    return sentences


def _trial_test(done: Procedure) -> str:
    shuffles = (
        "relabellings of the trials" if len(done.trials) == 2 else "flips of the trials' signs"
    )
    return (
        f"P-values came from {done.shuffles} random {shuffles}, and were corrected for all places "
        "and times by the maximum statistic (Nichols and Holmes, 2002)."
    )


def _data_and_noise(settings: dict[str, Any]) -> str:
    """Say what was imaged, and against what noise."""
    if settings["published"]:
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


def _multiscale(settings: dict[str, Any], done: Procedure) -> list[str]:
    units = "point sources" if done.widths == (0,) else "Gaussian patches"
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


def _penalised(settings: dict[str, Any], done: Procedure) -> list[str]:
    """Name the model, give its penalty, and list its departures from the paper."""
    name, title, published = settings["method"], done.title, settings["published"]
    if name == "nn-slasso" and done.sign != "positive":
        title = "the smooth LASSO" if done.sign is None else _SIGNED_SLASSO
    if name == "custom":
        penalties = " + ".join(settings["penalties"])
        title += f", {penalties}"
        if any(word in penalties for word in ("Box", "Wedge", "Group")):
            title += ", with structured sparsity (Micchelli et al., 2010)"
    how = "At each sample we solved" if published else "We adapted"
    kind = "a multiple penalised least-squares model (Vega-Hernández et al., 2023)"
    sentences = [f"{how} {kind}: {title}."]
    if done.formula:
        symbols = _listed([text for key, text in _SYMBOLS.items() if key in done.formula], ",")
        sentences += [f"To half the squared misfit it adds {done.formula}. Here {symbols}."]
    if departures := _departures(settings, done):
        sentences += [f"Unlike in that paper, {_listed(departures, ';')}."]
    if name in MAIN and not published:
        sentences += [
            "The probabilities and confidence radii of the patches were taken from the Bayesian "
            "multiscale model of mne-mpls."
        ]
    return sentences


def _departures(settings: dict[str, Any], done: Procedure) -> list[str]:
    name, adapted, free = settings["method"], not settings["published"], settings["loose"] > 0
    outside = "non-cortical components, such as eye activity, were further penalised columns"
    directed = free and (done.reference if adapted else done.sign)
    clauses = {
        "the data were reduced to their principal components": adapted,
        "the model was fitted in separate time windows": done.n_windows > 1 and done.trials,
        outside: adapted and name in MAIN and settings["outside"],
        "the penalty had depth weights": done.depth,
        "each source's direction was taken from a reference estimate": directed,
        "bilateral pairs of patches were further sources": name == "enet-l" and settings["pairs"],
        "the reference weighted the linear penalty, and not the quadratic one": name == "snng",
        "the weights used the reference's root mean square over the samples": (
            "γ" in done.formula and done.n_samples > 1
        ),
    }
    return [clause for clause, applies in clauses.items() if applies] + list(done.departures)


def _listed(items: list[str], separator: str) -> str:
    last = ["and " + items[-1]] if len(items) > 1 else items
    return f"{separator} ".join(items[:-1] + last)


def _solution(settings: dict[str, Any], done: Procedure) -> list[str]:
    """Give the strengths, the solver and its numerical error."""
    failed = ", but the fit did not converge" * (not done.converged)
    if settings["method"] == "multiscale":
        return [f"The sampler left a relative standard error of {done.gap:.0%}{failed}."]
    names = "λμ"[: 1 + ("μ" in done.formula)] if done.formula else None
    labels = names or [f"λ{k + 1}" for k in range(len(done.strengths))]
    values = " and ".join(f"{label} = {value:.3g}" for label, value in zip(labels, done.strengths))
    where = " in the strongest window" * (done.n_windows > 1)
    unit = "A·m" if done.unit == 1 else f"units of {1e9 * done.unit:.3g} nA·m"
    unit = f" and currents in {unit}" * settings["published"]
    shares = ":".join(f"{share:.3g}" for share in settings["proportions"] or ())
    balance = f", from proportions of {shares}," * bool(shares)
    solver = _SOLVERS[settings["solver"]]
    return [
        f"The strengths{where}{balance} were {values}, for whitened data{unit}.",
        f"The problem was solved by {solver}, to a relative duality gap of {done.gap:.1e}{failed}.",
    ]


def _options(settings: dict[str, Any], done: Procedure) -> list[str]:
    sentences = []
    if done.widths == (0,):
        sentences += ["No spatial smoothness was imposed."]
    elif done.widths:
        patches = settings["method"] in ("multiscale", "enet-l")
        what = "Patches had a standard deviation" if patches else "Smoothing had a length scale"
        widths = " or ".join(f"{width:g}" for width in done.widths)
        sentences += [f"{what} of {widths.replace(' or', ',', len(done.widths) - 2)} mm."]
    if done.n_cells:
        sentences += [f"Neighbouring locations shared one amplitude, in {done.n_cells} cells."]
    if settings["method"] == "fusion" and not done.sign and not settings["published"]:
        sentences += ["Areas of equal amplitude were tilted slightly towards the reference."]
    weighting = f"Depth weighting had an exponent of {done.depth:g}."
    sentences += [weighting if done.depth else "There was no depth weighting."]
    if done.reference:
        sentences += [f"The reference estimate was {done.reference}."]
    if done.sign:
        sentences += [f"Amplitudes were constrained {_SIGNS[done.sign]}."]
    return sentences


def _alpha(settings: dict[str, Any], done: Procedure) -> str:
    if isinstance(settings["alpha"], list):
        among = ", ".join(f"{value:g}" for value in settings["alpha"])
        how = f"chosen by {_RULES['gcv']} from {among}%"
    else:
        rule = _RULES.get(settings["alpha"])
        how = f"chosen by {rule}" if rule else "fixed in advance"
    if settings["method"] == "multiscale" and settings["alpha"] == "auto":
        how = "set by a prior that expects about one patch at a time"
    if done.n_windows == 1:
        return f"The penalty weight (alpha = {done.alpha:.3g}%) was {how}."
    parts = "sets of scalp maps" if "band" in settings else "overlapping time windows"
    weight = f"The penalty weight (alpha = {done.alpha:.3g}% in the strongest) was {how}."
    return f"The model was fitted in {done.n_windows} {parts}. {weight}"
