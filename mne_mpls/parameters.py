"""The numbers of the default method, in one place.

``PARAMETERS`` shapes the estimate. The type of each field says where its value came from:

- ``Fitted``: chosen by trying values on the tuning data. ``python -m benchmarks.refit`` does so.
- ``Derived``: follows from the argument in its comment.
- ``Cited``: taken from the source in its comment.

The other three sets leave the model as it is. ``SAMPLER`` sets how precisely it is computed,
``DETECTION`` whether a response is reported at all, and ``CALIBRATION`` the patches' uncertainty.
"""

from dataclasses import dataclass
from typing import Annotated, TypeAlias, TypeVar

T = TypeVar("T")
Fitted: TypeAlias = Annotated[T, "fitted"]
Derived: TypeAlias = Annotated[T, "derived"]
Cited: TypeAlias = Annotated[T, "cited"]


@dataclass(frozen=True)
class Parameters:
    """What shapes the estimate of a response."""

    # The noise's covariance over the sensors.
    brain_noise: Fitted[float] = 0.6  # the prior share of background activity; the rest is sensors'
    eye_noise: Fitted[float] = 0.5  # the prior power of eye movements, relative to those two
    prior_samples: Fitted[float] = 10.0  # the weight of that prior, as a number of samples
    burstiness: Fitted[float] = 3.0  # so many samples of EEG tell as much as one Gaussian sample
    covariance_floor: Fitted[float] = 0.1  # added to the learned covariance, relative to its mean
    dimensions: Fitted[int] = 40  # kept after whitening
    # A dimension's weight levels off at so many times the mean sensitivity to the brain.
    weight_saturation: Fitted[float] = 3.0

    # The noise's spectrum.
    spectrum_smoothing: Fitted[int] = 5  # neighbouring frequencies that are averaged
    stop_band: Fitted[float] = 0.03  # below this share of the usual noise, a filter left nothing
    quiet_share: Fitted[float] = 0.2  # of the epoch, in which an octave holds no response
    least_samples: Fitted[float] = 12.0  # independent ones, from which data can tell their noise
    least_residual: Fitted[float] = 0.02  # of the data's power, from which noise is learned from it
    least_noise: Derived[float] = 1e-4  # of the data's power: no forward model is exact to 1%

    # The time windows.
    basis_threshold: Fitted[float] = 2.5  # standard deviations, for a temporal basis function
    window_snr: Fitted[float] = 1.7  # in power, from which a sample needs a window
    window_correlation: Fitted[float] = 0.75  # with the central scalp map, at which a window ends
    # The largest singular value of white noise has a standard deviation of 1 at most (Davidson and
    # Szarek, 2001). A further component must exceed the expected one by that much.
    component_margin: Cited[float] = 1.0
    model_error: Fitted[float] = 0.19  # of the forward model, relative to the signal's amplitude
    least_component: Fitted[float] = 0.5  # of the power of noise and error, for a further component
    pooling_misfit: Fitted[float] = 0.3  # of the error's power, which dipoles may leave if pooled

    # The time courses and the remainder.
    # A patch's detail is kept from this ratio of its power to the noise's. Below it, keeping a
    # coefficient adds more error than dropping it (Mallows' Cp).
    course_threshold: Derived[float] = 2.0
    # The power of sensor noise, and of the eyes, in the remainder's minimum norm. MNE's is 1 / 9.
    remainder_ridge: Cited[float] = 0.1

    # The prior of the multiscale model.
    widths: Fitted[tuple[float, ...]] = (4.0, 7.0, 12.0, 20.0)  # mm, of the Gaussian patches
    atom_power: Fitted[float] = 0.4  # the prior power of an atom, relative to the data's
    spare_atoms: Fitted[int] = 3  # a model has at most one atom for each component, and these
    pair_share: Fitted[float] = 0.15  # the prior probability that a source is a bilateral pair
    pair_correlation: Fitted[float] = 0.6  # between the moments of its two sides
    eye_share: Fitted[float] = 0.13  # the prior probability that an atom is of the eyes
    artefact_share: Fitted[float] = 0.03  # the same, for each other non-cortical kind
    # Seconds from a sensory stimulus in which nothing has reached the cortex. Its first response to
    # the median nerve peaks near 20 ms (Allison et al., 1991). Filters spread an artefact before 0.
    early_interval: Cited[tuple[float, float]] = (-0.005, 0.016)
    # Hz. Only faster fields count as too early, as an epileptic spike lasts 20 ms or more.
    early_frequency: Derived[float] = 50.0


@dataclass(frozen=True)
class SamplerSettings:
    """The effort of the Gibbs sampler."""

    burn_in: int = 4  # sweeps of each chain that are dropped
    sweeps: int = 7  # that are averaged
    subsets: int = 16  # into which the atoms are dealt; a step considers two of them
    steps: int = 144  # in one sweep over half of the chains, if one window is the whole estimate
    first_pass_steps: int = 24  # the same, in the first pass over a group
    most_effort: float = 2.0  # of up to `usual_windows` windows together, relative to that of one
    usual_windows: int = 24
    converged: float = 0.25  # the relative standard error from which the chains disagree


@dataclass(frozen=True)
class DetectionThresholds:
    """Thresholds on the test statistic: the power that the best dipole explains, over the noise's.

    All were fitted to real EEG without a response. Trials get a randomisation test instead.
    """

    detected: float = 32.0  # below this the estimate is empty
    doubtful: float = 26.0  # the same, if only the average shows the noise
    clear: float = 50.0  # below this, an average is also tested against its diffuse noise alone
    diffuse: float = 65.0  # the threshold in that test
    dipolar: float = (
        60.0  # twice the log-likelihood ratio, from which a map is no noise at any level
    )
    # The statistic at which the detection probability is a half, and the slope of its log odds.
    average: tuple[float, float] = (33.0, 3.0)
    # The same for trials. It only weights the subjects in the first pass over a group.
    first_pass: tuple[float, float] = (42.0, 4.5)


@dataclass(frozen=True)
class Calibration:
    """What turns the posterior into a patch's probability, radius and intervals. All fitted."""

    # mm of error that no posterior shows, as it moves all patches together. They add in squares.
    subject_head: float = 4.0
    template_head: float = 14.0
    volume: float = 7.0
    group_prior: float = 9.0
    radius_per_scatter: float = 1.2
    near: float = 20.0  # mm from the peak, within which the field's share is counted
    around: float = 40.0  # mm from the peak, within which the scatter is measured
    log_odds: tuple[float, ...] = (13.2, 1.35, -3.27)  # intercept, log share, log scatter
    # A wide source is fitted by several narrower patches, most of all in these two cases.
    pooled_size: float = 1.5
    template_size: float = 1.25
    area_range: tuple[float, float] = (27.0, 300.0)  # mm², for each mm of the patches' mean width
    volume_range: tuple[float, float] = (250.0, 7500.0)  # mm³, likewise
    leakage: float = 0.12  # of other sources into a patch's time course, relative to its peak


PARAMETERS, SAMPLER = Parameters(), SamplerSettings()
DETECTION, CALIBRATION = DetectionThresholds(), Calibration()
