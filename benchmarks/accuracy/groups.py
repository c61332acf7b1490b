"""Accuracy of joint fits to groups of subjects, in real EEG.

Run ``python -m benchmarks.accuracy.groups``.
"""

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from mne.minimum_norm import apply_inverse, make_inverse_operator

from mne_mpls import fit_group, make_mpls_inverse
from mne_mpls.fitting.trials import read_conditions
from mne_mpls.group.first_pass import first_pass
from mne_mpls.inverse.prepared import fit_response, pipeline_of
from mne_mpls.models.multiscale.group_prior import GroupDensity, GroupPrior

from ..baselines.linear import linear_estimates
from ..common import has_data, interval, publish, require_data, workers_and_set
from ..scenarios.groups import (
    CUED,
    CUED_PEOPLE,
    STRONG,
    WEAK,
    Study,
    cues,
    laterality_index,
    positions,
)
from ..scenarios.people import prepared_inverse, template
from ..scenarios.responses import panel, response
from ..scoring import HIT_DISTANCE, MATCH_DISTANCE, PROBABLE, window_power

SIZES = {"2 to 5 µV": STRONG, "1 to 2.5 µV": WEAK}
FORMS, SIDES = ("averages", "trials"), ("left", "right")
STUDIES = 8


def in_form(epochs: mne.BaseEpochs, form: str) -> mne.BaseEpochs | mne.Evoked:
    return epochs if form == "trials" else epochs.average()


def words() -> pd.DataFrame:
    responses = [response(name) for name in panel() if name.startswith("words")]
    evokeds, first = [r.evoked for r in responses], responses[0]
    group, inverse = fit_group(evokeds, first.fwd), make_mpls_inverse(first.evoked.info, first.fwd)
    separate = [inverse.fit(evoked).stc for evoked in evokeds]
    grand = next(linear_estimates(mne.grand_average(evokeds), first.fwd, None))[2]
    found = {
        "Each subject, fitted together": group.stcs,
        "Each subject, fitted alone": separate,
        "The mean, fitted together": [group.stc] * len(responses),
        "The mean, fitted alone": [sum(separate)] * len(responses),
        "sLORETA of the grand average": [grand] * len(responses),
    }
    rows = []
    for label, stcs in found.items():
        mean = pd.DataFrame(
            r.score(window_power(s, r.window)) for r, s in zip(responses, stcs)
        ).mean()
        rows.append((label, f"{mean.peak_error:.1f}", f"{mean.power_near:.2f}"))
    return pd.DataFrame(
        rows, columns=["15 real subjects", "Localisation error, mm", "Power within 30 mm"]
    )


def errors(study: Study, sizes: tuple[float, float], form: str) -> np.ndarray:
    """Return the localisation errors, (together or alone, subjects, sources)."""
    mne.set_log_level("error")
    recorded, injected_sources = zip(*study.shared(sizes))
    given = [in_form(epochs, form) for epochs in recorded]
    alone = [prepared_inverse(study.cap).fit(data).stc for data in given]
    return np.array(
        [
            [
                [source.error(stc, positions(study.cap)) for source in t]
                for stc, t in zip(stcs, injected_sources)
            ]
            for stcs in (fit_group(given, template(study.cap)).stcs, alone)
        ]
    )


def accuracy(name: str, run: Parallel) -> pd.DataFrame:
    rows, picks = [], np.random.default_rng(0).integers(STUDIES, size=(1000, STUDIES))
    for label, sizes in SIZES.items():
        for form in FORMS:
            found = np.array(
                run(delayed(errors)(Study(name, k), sizes, form) for k in range(STUDIES))
            )
            unshared = "{} and {}".format(*np.sum(found[:, :, 0, 1] < HIT_DISTANCE, axis=0))
            found[:, :, 0, 1] = np.nan
            means = np.nanmean(found + 0 * found[:, ::-1], axis=(2, 3))  # where neither is empty
            (together, alone), draws = means.mean(axis=0), means[picks].mean(axis=1)
            ratio = interval(together / alone, pd.Series(draws[:, 0] / draws[:, 1]), 2)
            rows.append((label, form, f"{together:.1f}", f"{alone:.1f}", ratio, unshared))
    headings = ["Sources", "From", "Together, mm", "Alone, mm", "Ratio"]
    return pd.DataFrame(rows, columns=[*headings, f"Unshared source found, of {STUDIES}"])


def _sloreta(conditions: dict[str, mne.BaseEpochs], cap: int, form: str) -> dict:
    if form == "averages":
        return {
            side: next(linear_estimates(epochs.average(), template(cap), None))[2]
            for side, epochs in conditions.items()
        }
    residuals = [epochs.copy().subtract_evoked().apply_proj() for epochs in conditions.values()]
    cov = mne.compute_covariance(residuals, method="oas")
    linear = make_inverse_operator(residuals[0].info, template(cap), cov)
    return {k: apply_inverse(v.average(), linear, method="sLORETA") for k, v in conditions.items()}


def _lateralities(
    subjects: list[dict], cap: int, form: str, site: np.ndarray, window: tuple
) -> list:
    """Return the maps' laterality indices, (ours or sLORETA, subjects, sides)."""
    given = [{side: in_form(subject[side], form) for side in SIDES} for subject in subjects]
    both = (
        fit_group(given, template(cap)).stcs,
        [_sloreta(subject, cap, form) for subject in subjects],
    )
    return [
        [[laterality_index(subject[side], cap, site, window) for side in SIDES] for subject in s]
        for s in both
    ]


def injected_sides(study: Study, sizes: tuple[float, float], form: str) -> list:
    mne.set_log_level("error")
    subjects, site = study.sided(sizes)
    return _lateralities(subjects, study.cap, form, site, (0.22, 0.28))


def cued_sides(cap: int, area: str, form: str) -> list:
    mne.set_log_level("error")
    subjects = [{side: cues(person, cap)[side] for side in SIDES} for person in CUED_PEOPLE]
    return _lateralities(subjects, cap, form, *CUED[area])


def sides(name: str, run: Parallel) -> pd.DataFrame:
    injected, rows = [Study(name, 20 + k) for k in range(STUDIES)], []
    scenes = [
        (f"Injected, {label}", injected_sides, injected, sizes) for label, sizes in SIZES.items()
    ]
    scenes += [(f"Real, {area}", cued_sides, [64, 19], area) for area in CUED]
    for label, measure, studies, setting in scenes:
        for form in FORMS:
            found = np.hstack(run(delayed(measure)(study, setting, form) for study in studies))
            pairs = np.sum(found[..., 0] > found[..., 1], axis=1)
            each = np.sum(found * [1, -1] > 0, axis=(1, 2))
            counts = (
                "{} and {} of {}".format(*count, k * found.shape[1])
                for k, count in enumerate((pairs, each), 1)
            )
            rows.append((label, form, *counts))
    return pd.DataFrame(
        rows, columns=["Sources", "From", "Pairs correctly ordered", "Maps on the correct side"]
    )


def tables_of_study(study: Study) -> list[dict]:
    """Fit as the study command does, adding a subject with no response. List the patches."""
    mne.set_log_level("error")
    recorded, injected_sources = zip(*study.shared(STRONG), (study.noise(study.size), []))
    inverse, rows = prepared_inverse(study.cap), []
    pipeline = pipeline_of(inverse)
    averages = [read_conditions([epochs], pipeline.sensors)[1] for epochs in recorded]
    densities = [first_pass(pipeline, average, pipeline.places) for average in averages]
    group_density = GroupDensity.of(densities)
    for epochs, sources, density in zip(recorded, injected_sources, densities):
        priors = {
            "Together": GroupPrior(group_density.without(density), pipeline.places),
            "Alone": None,
        }
        for how, prior in priors.items():
            for patch in fit_response(inverse, epochs, None, None, prior).patches:
                gaps = [np.linalg.norm(patch.position - source.place) for source in sources]
                error = min(gaps, default=np.inf)
                rows.append(
                    dict(how=how, probability=patch.probability, radius=patch.radius, error=error)
                )
    return rows


def calibration(name: str, run: Parallel) -> pd.DataFrame:
    found = run(delayed(tables_of_study)(Study(name, k)) for k in range(STUDIES))
    rows = []
    for how, table in pd.DataFrame(sum(found, [])).groupby("how", sort=False):
        detections, near = (
            table[table.probability >= PROBABLE],
            table[(table.error < MATCH_DISTANCE) & (table.probability >= 0.5)],
        )
        precision, coverage = (
            (detections.error < HIT_DISTANCE).mean(),
            (near.error <= near.radius).mean(),
        )
        false_positives = np.sum(np.isinf(table.error) & (table.probability >= 0.5))
        rows.append((how, len(detections), f"{precision:.2f}", f"{coverage:.2f}", false_positives))
    headings = ["Fitted", "Patches with probability ≥ 0.9", "Precision", "Coverage of the radius"]
    return pd.DataFrame(rows, columns=[*headings, "False positives at probability ≥ 0.5"])


def main() -> None:
    mne.set_log_level("error")
    run, name = workers_and_set(__doc__)
    require_data("people", "sample")
    if has_data("panel"):
        publish("groups-real", words())
    publish(f"groups-{name}-calibration", calibration(name, run))
    publish(f"groups-{name}", accuracy(name, run))
    publish(f"groups-{name}-laterality", sides(name, run))


if __name__ == "__main__":
    main()
