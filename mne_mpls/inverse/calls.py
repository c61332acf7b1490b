"""The two main functions, ``make_mpls_inverse`` and ``apply_mpls_inverse``."""

from collections.abc import Sequence
from inspect import cleandoc, signature
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._utils.memory import require_memory
from .._utils.messages import Verbose, log_level, noted_warnings
from .._utils.parallel import one_blas_thread
from .._utils.typing import Array
from ..adapters.anatomy import Anatomy
from ..adapters.artefacts import eye_atoms, with_outside
from ..adapters.channels import Sensors, select_sensors
from ..adapters.estimate_maker import EstimateMaker
from ..adapters.estimates import Estimate
from ..adapters.exclusion import Exclude, excluded_sources
from ..adapters.forward import Loose, make_lead_field, resolve_loose
from ..adapters.head_checks import warn_of_wrong_head
from ..adapters.inverse_operator import without_distances
from ..adapters.noise_prior import Rank, make_noise_prior
from ..fitting.inputs import check_response
from ..fitting.pipeline import Pipeline
from ..models.reference import GivenEstimate
from ..models.registry import build_model, model_family
from ..optimize.penalties import Penalty
from ..preprocessing.noise_covariance import NoiseSources
from ..stats.trial_test import Dipoles
from ..template.forward import described_head
from .prepared import MPLSInverse, fit_response
from .settings import check_alpha, check_method, check_switches, describe, make_options

_PARAMETERS = """noise_cov : mne.Covariance | None
        The noise covariance of single trials. It is optional, because the noise is estimated from
        the data. If it is given, it serves as the prior for that estimate.
    method : str | penalty | list of penalty
        The model: ``"multiscale"``, ``"enet-l"``, ``"nn-slasso"``, ``"snng"``, another of the named
        :doc:`models </models>`, or your own penalties on one amplitude for each source.
    alpha : "auto" | "gcv" | "aic" | "bic" | "cv" | "discrepancy" | float | list of float
        The weight of the penalties. Give a rule that chooses it, a percentage of the weight that
        makes the estimate zero, or a list of percentages, from which generalised cross-validation
        (GCV) chooses. A larger alpha gives fewer sources.
    extent : "auto" | float
        The smoothness of the sources, as a length in mm; 0 means points. ``"multiscale"`` has
        patches of several widths, and a number leaves only that one. None is ``"auto"``. If
        you change a model's extent, its patches' areas are those of its map.
    sign : "auto" | None | "positive" | "negative" | "reference" | array-like
        Constrains each current to point out of the cortex, into it, or as the reference estimate's
        does. ``"auto"`` constrains only ``"nn-slasso"``: outward if the orientations are fixed,
        and otherwise as the reference.
    reference : str | source estimate | None
        A first estimate, from which some models take their weights and their currents' directions.
        Give a model's name, ``"eloreta"``, ``"sloreta"``, ``"dspm"``, ``"mne"``, ``"ols"``,
        ``"scan"`` (the best-fitting dipole at each source), or an estimate on the forward's
        vertices. The default is ``"multiscale"`` for ``"snng"``, ``"enet-l"`` for ``"nng"``,
        ``"scan"`` for ``"nn-slasso"``, and ``"eloreta"`` for the rest. Published
        models have :doc:`their own defaults </published>`.
    loose : "auto" | float | dict
        The prior variance of currents across the cortical normal, from 0 (fixed) to 1 (free).
        ``"auto"`` is 0.2 on the cortex, 0 for a fixed forward, and 1 in a volume. As in MNE, a
        dict gives it for each kind of source, such as ``{"surface": 0.2, "volume": 1}``.
    fixed : "auto" | bool
        True means ``loose=0``, as in MNE.
    subjects_dir : path-like | None
        FreeSurfer's subjects folder. It gives the subject's MRI, atlas and MNI coordinates. The
        default is ``SUBJECTS_DIR``; fsaverage needs none.
    depth : "auto" | float | None
        The exponent of depth weighting, from 0 (or None) to 1.
    rank : None | "info" | "full" | int | dict
        The rank of the data, as in MNE. None detects it.
    pick_ori : None | "normal" | "vector"
        None gives magnitudes, or signed values with fixed orientation. ``"normal"`` gives the
        current along the cortical normal, and ``"vector"`` its three parts in head coordinates.
    pairs : bool
        Whether the four models named above may count two patches at mirrored places as one
        source. Without such bilateral pairs, a bilateral response tends to move to the midline.
    exclude : "auto" | None | mne.Label | list of mne.Label
        Sources that are fixed at zero. For the four models named above, ``"auto"`` excludes the
        medial wall of fsaverage, and labels are excluded as well as it. None excludes nothing.
    solver : str
        ``"amnr"``, ``"mm"`` or another solver of :func:`solve`. All give the same estimate, and
        ``"auto"`` takes the quickest. The multiscale model and the ridges take none.
    n_jobs : int | None
        Threads for the models that solve sample by sample. Results do not depend on it.
    verbose : bool | str | int | None
        MNE's log level during the call.
    outside : bool
        Whether the four models named above may attribute parts of the data to the eyes, muscles,
        heart, electrodes and deep structures. Those parts go to :attr:`MPLSFit.outside`, and not
        into the estimate. False also ends the rule that keeps a stimulus artefact out of it.
    seed : int
        The seed of everything random in a fit, which is the multiscale model's Gibbs sampler and
        the shuffles of a test. The same data and seed give the same estimate.
    published : bool
        Whether to solve the model :doc:`as it was published </published>`, at each sample,
        without this package's adaptations to real EEG. ``alpha="auto"`` then means ``"gcv"``, and
        ``loose="auto"`` fixes the orientations on a cortex.
    proportions : array-like | None
        One positive number for each of the model's penalties, which sets their balance. The default
        is equal proportions. ``(0.2, 0.8)`` makes the second, smoothing penalty four times as
        strong."""


def make_mpls_inverse(
    info: mne.Info,
    fwd: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    method: str | Penalty | Sequence[Penalty] = "multiscale",
    *,
    alpha: float | str | ArrayLike = "auto",
    extent: float | str = "auto",
    sign: str | ArrayLike | None = "auto",
    reference: str | Estimate | None = None,
    loose: Loose = "auto",
    depth: float | str | None = "auto",
    rank: Rank = None,
    pick_ori: str | None = None,
    pairs: bool = True,
    exclude: Exclude = "auto",
    solver: str = "auto",
    n_jobs: int | None = None,
    verbose: Verbose = None,
    subjects_dir: str | Path | None = None,
    parc: str | None = "aparc",
    outside: bool = True,
    seed: int = 0,
    published: bool = False,
    proportions: ArrayLike | None = None,
    fixed: bool | str = "auto",
) -> MPLSInverse:
    """Prepare a model for one head, so that it can fit many recordings with the same channels.

    Parameters
    ----------
    info : mne.Info
        The channels, the bad ones and the projectors.
    fwd : mne.Forward
        The forward model. It may have any source space and orientation, with EEG, MEG or both.
    {parameters}
    parc : str | None
        The atlas that names the patches: an annotation in ``subjects_dir``, a segmentation such as
        ``"aseg"``, or None for no names; see :doc:`/anatomy`.

    Returns
    -------
    inverse : MPLSInverse
        Call its :meth:`~MPLSInverse.fit`, or pass it to :func:`apply_mpls_inverse_epochs` or
        :func:`apply_mpls_inverse_raw`.
    """
    check_types(info, fwd, noise_cov)
    name, loose = check_method(method), resolve_loose(loose, fixed, fwd)
    given: dict[str, Any] = dict(method=name, alpha=check_alpha(alpha), extent=extent, sign=sign)
    given |= dict(reference=reference, loose=loose, depth=depth, rank=rank, pick_ori=pick_ori)
    given |= dict(pairs=pairs, exclude=exclude, solver=solver, n_jobs=n_jobs, outside=outside)
    given |= dict(seed=seed, published=published, proportions=proportions)
    check_switches(given)
    family = model_family(name, published)
    on_cortex = fwd["src"].kind == "surface" or mne.forward.is_fixed_orient(fwd)
    given = family[name].resolved(given, on_cortex, noise_cov is not None)
    rule, main = given["alpha"], family[name].main
    advice = "Use a coarser source space or fewer channels."
    require_memory(8 * fwd["sol"]["data"].size, "Preparing this forward", advice)
    with log_level(verbose), one_blas_thread(), noted_warnings() as warnings:
        sensors = select_sensors(info, fwd, noise_cov)
        warn_of_wrong_head(info, fwd, sensors)
        excluded = excluded_sources(exclude, fwd["src"], wall=main)
        lead = make_lead_field(fwd, sensors, given["loose"], excluded)
        anatomy = Anatomy.of(fwd, subjects_dir, parc)
        if outside and main:
            lead = with_outside(lead, fwd, sensors, anatomy.to_mni)
        maker = EstimateMaker.of(fwd, lead, anatomy)
        maker.check_pick(pick_ori)
        options = make_options(given, method, family, lead, maker)
        if isinstance(options.reference, GivenEstimate) and rule == "cv":
            raise ValueError(
                "alpha='cv' holds out sensors, but the reference estimate was computed from all of "
                "them. Give a method's name as the reference."
            )
        eyes = eye_atoms(fwd, sensors, anatomy.to_mni)[0].T
        sources = NoiseSources(lead.gain @ lead.gain.T, eyes, sensors.basis)
        noise = make_noise_prior(sensors, sources, noise_cov, rank, info)
        dipoles = _test_dipoles(fwd, sensors, lead.graph.positions)
        model = build_model(name, lead, options, family)
    loose = lead.loose if lead.oriented.any() else 1.0
    settings = describe(given) | {"loose": loose, "n_excluded": int(excluded.sum())}
    settings["alpha"] = list(rule) if isinstance(rule, tuple) else rule
    settings["proportions"] = list(options.proportions) or None
    if options.penalties:
        settings["penalties"] = [repr(penalty) for penalty in options.penalties]
    pipeline = Pipeline(name, sensors, noise, maker, model, rule, dipoles, described_head(fwd))
    return MPLSInverse(settings, pipeline, info.copy(), without_distances(fwd), warnings)


def apply_mpls_inverse(
    evoked: mne.BaseEpochs | mne.Evoked,
    fwd: mne.Forward | MPLSInverse,
    noise_cov: mne.Covariance | None = None,
    method: str | Penalty | Sequence[Penalty] = "multiscale",
    *,
    alpha: float | str | ArrayLike = "auto",
    extent: float | str = "auto",
    sign: str | ArrayLike | None = "auto",
    reference: str | Estimate | None = None,
    loose: Loose = "auto",
    depth: float | str | None = "auto",
    rank: Rank = None,
    pick_ori: str | None = None,
    pairs: bool = True,
    exclude: Exclude = "auto",
    solver: str = "auto",
    n_jobs: int | None = None,
    verbose: Verbose = None,
    outside: bool = True,
    control: mne.BaseEpochs | None = None,
    seed: int = 0,
    published: bool = False,
    proportions: ArrayLike | None = None,
    fixed: bool | str = "auto",
    subjects_dir: str | Path | None = None,
    label: mne.Label | mne.BiHemiLabel | None = None,
    return_residual: bool = False,
) -> Any:
    """Estimate where the activity of a response is, and how far it extends.

    Parameters
    ----------
    evoked : mne.Epochs | mne.Evoked
        The response, with any common EEG reference. Prefer Epochs: they are averaged here, and
        the differences between trials tell a response from noise better than an average can.
    fwd : mne.Forward | MPLSInverse
        The forward model, with any source space and orientation, and EEG, MEG or both. It may also
        be an inverse from :func:`make_mpls_inverse`, which already holds the model's settings.
    {parameters}
    label : mne.Label | mne.BiHemiLabel | None
        Return only these vertices. The model still covers the whole source space.
    return_residual : bool
        Whether to return the residual too.
    control : mne.Epochs | None
        Another condition's trials, whose average is subtracted.

    Returns
    -------
    stc : source estimate
        In A·m, on all vertices of the forward, of the class that MNE would return. It is empty,
        with a warning, if the data show their noise level and nothing exceeds it.
    residual : mne.Evoked
        The data minus the whole estimate's field, on the channels in use, if ``return_residual``.

    See Also
    --------
    make_mpls_inverse : For the patches, the residual and other diagnostics.
    """
    options: dict[str, Any] = dict(noise_cov=noise_cov, method=method, alpha=alpha, extent=extent)
    options |= dict(sign=sign, reference=reference, loose=loose, depth=depth, rank=rank)
    options |= dict(pairs=pairs, exclude=exclude, solver=solver, n_jobs=n_jobs, outside=outside)
    options |= dict(seed=seed, published=published, proportions=proportions, fixed=fixed)
    options |= dict(subjects_dir=subjects_dir)
    check_response(evoked, control)
    if isinstance(inverse := fwd, MPLSInverse):
        _refuse_settings(options)
    else:
        info = evoked.info.copy()
        if control is not None:
            info["bads"] = [n for n in info.ch_names if n in info["bads"] + control.info["bads"]]
        inverse = make_mpls_inverse(info, fwd, parc=None, verbose=verbose, **options)
    sources, vertex_set = inverse._pipeline.maker.in_label(label)
    with log_level(verbose):
        fit = fit_response(inverse, evoked, control, pick_ori)
    stc = fit.stc
    if label is not None:
        stc = vertex_set.wrap(stc.data[sources], stc.tmin, stc.tstep)
    return (stc, fit.residual) if return_residual else stc


def _refuse_settings(options: dict[str, Any]) -> None:
    """Refuse settings that a prepared inverse would ignore."""
    parameters = signature(apply_mpls_inverse).parameters
    for name, value in options.items():
        default = parameters[name].default
        if not (type(value) is type(default) and value == default):
            raise ValueError(
                f"A prepared inverse already has its {name}. Give it to make_mpls_inverse. There "
                "is no lambda2, as the model chooses its own regularisation."
            )


def _test_dipoles(fwd: mne.Forward, sensors: Sensors, positions: Array) -> Dipoles:
    """Take them from the forward as it was given, so that no model's settings change the test."""
    gain, chosen = fwd["sol"]["data"], Dipoles.spread_among(positions)
    columns = np.arange(gain.shape[1]).reshape(len(positions), -1)[chosen]
    fields = sensors.reduce(gain[np.ix_(sensors.rows, columns.ravel())]).T
    return Dipoles.of(positions[chosen], fields.reshape(*columns.shape, -1))


def check_types(info: object, fwd: object, noise_cov: object) -> None:
    """Refuse arguments of the wrong kind."""
    if not isinstance(info, mne.Info):
        raise TypeError(f"info must be an mne.Info, like evoked.info; got {type(info).__name__}.")
    if not isinstance(fwd, mne.Forward):
        raise TypeError(
            f"fwd must be an mne.Forward, got {type(fwd).__name__}. Use mne.read_forward_solution, "
            "or make_template_forward if there is no MRI."
        )
    if noise_cov is not None and not isinstance(noise_cov, mne.Covariance):
        raise TypeError(
            f"noise_cov must be an mne.Covariance or None, got {type(noise_cov).__name__}. "
            "Name other arguments, as in method='snng'."
        )


for _function in (make_mpls_inverse, apply_mpls_inverse):
    # Python 3.13 strips the indentation of docstrings; cleandoc does so on any version.
    _function.__doc__ = cleandoc(_function.__doc__ or "").format(parameters=cleandoc(_PARAMETERS))
