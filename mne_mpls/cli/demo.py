"""``mne-mpls demo``: compare four of our models with eLORETA on a somatosensory response."""

from argparse import Namespace
from time import perf_counter

import mne
import numpy as np
from mne.minimum_norm import apply_inverse, make_inverse_operator
from mne.utils import logger

from ..adapters.estimates import Estimate
from ..adapters.source_graph import source_graph
from ..datasets import make_template_forward
from ..datasets.sep import HAND_AREA, P30, load_sep
from ..inverse.calls import apply_mpls_inverse, make_mpls_inverse
from ..io.demo_files import DEMO_FILES, write_demo_files
from ..io.output import check_destination
from ..simulation import Source, simulate

_METHODS = ("multiscale", "enet-l", "nn-slasso", "snng", "eLORETA")
_INTRODUCTION = """
The data are a {kind} EEG response to stimulation of the right median nerve. Its peak
at 30 ms (the P30) should come from the hand area of the left hemisphere. Four models of
mne-mpls and MNE's eLORETA each estimate its source. The head model is a template,
so small differences between the distances below mean little.
"""
_PATCHES = """
The default model found these patches (connected areas of activity) in the whole response.
The probability is that of a real source within 25 mm of the patch. The confidence radius is
the distance from the peak that should contain the true centre nine times in ten. Moment is
the patch's strength, and size is its area, followed by a 90% interval. A deep
field, or an error of the head model, often shows as an unlikely medial temporal patch.
"""


def run(arguments: Namespace) -> None:
    """Fit the whole recording with each method, and compare their peaks at the P30."""
    check_destination(arguments.out, DEMO_FILES, arguments.overwrite)
    logger.info("Loading the recording and the template head")
    if arguments.simulated:
        evoked, fwd = _simulated_response()
    else:
        fwd = make_template_forward(evoked := load_sep())
    logger.info("Compiling the solvers (the first run takes up to a minute)")
    for method in ("multiscale", "lasso"):  # so that the printed times do not include compiling
        apply_mpls_inverse(evoked, fwd, method=method, alpha=50, verbose="error")
    positions, panels = source_graph(fwd).positions, []
    print(_INTRODUCTION.format(kind="simulated" if arguments.simulated else "real"))
    print(f"{'Method':<22}{'Peak (MNI, mm)':<18}{'Distance to hand area':<23}Run time")
    for method in _METHODS:
        started = perf_counter()
        stc = _estimate(evoked, fwd, method)
        seconds = perf_counter() - started
        vertex, time = stc.get_peak(tmin=P30[0], tmax=P30[1], vert_as_index=True)
        peak = "({:.0f}, {:.0f}, {:.0f})".format(*positions[vertex])
        distance = f"{np.linalg.norm(positions[vertex] - HAND_AREA):.0f} mm"
        name = f"{method} (default)" if method == _METHODS[0] else method
        print(f"{name:<22}{peak:<18}{distance:<23}{seconds:.1f} s", flush=True)
        panels.append((stc, time, f"{name}: peak {distance} from the hand area (+)"))
    fit = make_mpls_inverse(evoked.info, fwd, verbose="error").fit(evoked, verbose="error")
    print(_PATCHES, fit.patches, sep="\n")
    if fit.outside:
        print("\nIt also found these non-cortical components:\n", fit.outside, sep="\n")
    write_demo_files(arguments.out, evoked, fwd, fit, panels)
    print(f"\nWrote {', '.join(DEMO_FILES)} in {arguments.out}.")
    print("Open demo.png to compare the methods, or demo-report.html to explore the patches.")


def _simulated_response() -> tuple[mne.Evoked, mne.Forward]:
    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, 1000.0, "eeg").set_montage(montage)
    fwd, times = make_template_forward(info), np.arange(-50, 131) / 1000
    source = Source(HAND_AREA, 8.0, 30e-9, np.exp(-0.5 * ((times - 0.03) / 0.005) ** 2))
    return simulate(fwd, info, source, times=times, seed=0).evoked, fwd


def _estimate(evoked: mne.Evoked, fwd: mne.Forward, method: str) -> Estimate:
    with mne.use_log_level("error"):  # the stimulus artefact is expected, and is listed below
        if method != "eLORETA":
            return apply_mpls_inverse(evoked, fwd, method=method)
        evoked = evoked.copy().set_eeg_reference(projection=True, verbose="error")
        variance = evoked.copy().apply_proj().crop(None, -0.002).data.var(axis=1).mean()
        cov = mne.make_ad_hoc_cov(evoked.info, {"eeg": np.sqrt(variance)})
        return apply_inverse(evoked, make_inverse_operator(evoked.info, fwd, cov), method="eLORETA")
