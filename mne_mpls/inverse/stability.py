"""The public call that maps how often each source is active when the epochs are resampled."""

from functools import partial

import mne
import numpy as np

from .._utils.checks import number
from .._utils.memory import require_memory
from .._utils.messages import Verbose, log_level, progress
from .._utils.parallel import check_jobs, parallel_map
from .._utils.typing import Array
from ..adapters.estimates import Estimate
from ..fitting.inputs import baseline_mask, kept_epochs
from ..fitting.pipeline import Pipeline
from ..fitting.reader import Reader
from ..fitting.response import cut_windows, whiten_response
from ..fitting.solving import solve_windows
from ..fitting.trials import resampled_trials
from ..preprocessing.noise_choice import Averages
from ..stats.watershed import find_regions
from .prepared import MPLSInverse, pipeline_of


def compute_stability(
    epochs: mne.BaseEpochs,
    inverse: MPLSInverse,
    n_resamples: int = 100,
    *,
    seed: int | None = 0,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Estimate:
    """Map how often each source lies in a patch, by a bootstrap over epochs.

    Each resample is fitted as ``inverse.fit(epochs)`` would fit it, with the noise from its own
    trials. The map shows the effect of noise.
    It cannot show forward-model error, which is the same in every resample.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials of one condition.
    inverse : MPLSInverse
        From :func:`make_mpls_inverse`.
    n_resamples : int
        How many averages to fit.
    seed : int | None
        Seeds the resampling.
    n_jobs : int | None
        The number of joblib workers. Results do not depend on it.
    verbose : bool | str | int | None
        MNE's log level during the call. The progress bar shows at ``"info"``.

    Returns
    -------
    stc : source estimate
        It has one time sample: the share of resamples, from 0 to 1, with the source in a patch.
    """
    reader = Reader.of(epochs, mne.BaseEpochs, pipeline_of(inverse))
    count = int(number("n_resamples", n_resamples, 1))
    check_jobs(n_jobs)
    size = 2 * len(epochs.events) * len(reader.picks) * len(epochs.times)
    require_memory(size, "Resampling these epochs", "Crop or decimate them.")
    epochs = kept_epochs(epochs)
    if len(epochs) < 2:
        raise ValueError("A bootstrap needs at least 2 epochs.")
    trials, rng = np.array(list(reader.trials(epochs))), np.random.default_rng(seed)
    draws = rng.multinomial(len(trials), np.full(len(trials), 1 / len(trials)), count)
    chosen = (rng.permutation(np.repeat(np.arange(len(trials)), draw)) for draw in draws)
    work = partial(_active, reader.pipeline, trials, baseline_mask(epochs), epochs.times)
    with log_level(verbose):
        results = progress(parallel_map(work, chosen, n_jobs), count, "resample")
    with log_level("error"):  # an empty resample is a result, not a cause for warning
        shares = sum(results, np.zeros(len(reader.pipeline.maker.axes))) / count
    return reader.pipeline.maker.vertex_set.wrap(shares[:, None], 0.0, 1.0)


def _active(
    pipeline: Pipeline, trials: Array, baseline: Array, times: Array, chosen: Array
) -> Array:
    lead, seed = pipeline.model.lead, pipeline.model.options.seed
    mean, deviations, test = resampled_trials(trials, chosen, pipeline.dipoles, seed)
    averages = Averages(mean[None], baseline, len(chosen), times, deviations)
    whitened = whiten_response(averages, test, pipeline)
    windows = cut_windows(whitened, pipeline)
    currents = solve_windows(
        pipeline, windows, whitened.data, whitened.detection_probability
    ).currents
    active = np.zeros(len(lead.graph))
    for region in find_regions(currents, lead.graph, lead.n_axes):
        active[region.members] = 1.0
    return active
