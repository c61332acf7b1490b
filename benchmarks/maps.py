"""Scalp maps imaged alone, and the speed of maps and regions: ``python -m benchmarks.maps``."""

import tracemalloc
from functools import partial

import mne
import numpy as np
import pandas as pd
from joblib import delayed
from mne.minimum_norm import apply_inverse, apply_inverse_raw, make_inverse_operator

from mne_mpls import apply_mpls_inverse_raw, extract_region_courses, make_mpls_inverse
from mne_mpls.adapters.source_graph import source_graph

from .common import cached, publish
from .networks import atlas_labels
from .people import PEOPLE, Case, recording, template
from .problems import timed
from .rhythm_scenes import movers, planted_fields
from .truths import chosen_set


@cached
def components(person: str) -> tuple[mne.preprocessing.ICA, list[int]]:
    """Return 40 components, and those that best follow blinks and sideways glances."""
    raw = recording(person, 64).copy().filter(1, None).apply_proj()
    ica = mne.preprocessing.ICA(40, random_state=0, max_iter=300).fit(raw, decim=2)
    slow = raw.copy().filter(None, 8).get_data(["Fp1", "Fp2", "F7", "F8"])
    sources, found = ica.get_sources(raw).get_data(), []
    for signal in slow[0] + slow[1], slow[2] - slow[3]:
        likeness = np.abs(np.corrcoef(signal, sources)[0, 1:])
        likeness[found] = 0
        found.append(int(likeness.argmax()))
    return ica, found


def of_person(name: str, person: str) -> dict[str, float]:
    """Name the eyes' components, and place 12 planted maps that each hold a trace of another."""
    mne.set_log_level("error")
    (ica, eyes), info, fwd = components(person), recording(person, 64).info, template(64)
    inverse, rng = make_mpls_inverse(info, fwd), np.random.default_rng(int(person[1:]))
    real = ica.get_components()
    firsts = [fit.outside[:1] for fit in inverse.fit_maps(real[:, eyes])]
    named = [any(p.kind == "eyes" and p.probability >= 0.5 for p in own) for own in firsts]
    fields, places = planted_fields(name, info.ch_names, rng, 12)
    maps = fields + 0.2 * (real / real.std(axis=0))[:, rng.choice(40, 12)]
    peer = make_inverse_operator(info, fwd, mne.make_ad_hoc_cov(info))
    values = {"Ours": np.hstack([fit.stc.data for fit in inverse.fit_maps(maps)])}
    for snr in 1, 3, 10:
        values[snr] = apply_inverse(mne.EvokedArray(maps, info), peer, snr**-2, "eLORETA").data
    positions = source_graph(fwd).positions
    errors = {
        k: np.linalg.norm(positions[v.argmax(axis=0)] - places, axis=1) for k, v in values.items()
    }
    return {"blinks": named[0], "glances": named[1]} | {k: own.mean() for k, own in errors.items()}


def speed() -> pd.DataFrame:
    person, fwd, labels = PEOPLE["test"][0], template(64), atlas_labels()
    raw = recording(person, 64)
    inverse, ica = make_mpls_inverse(raw.info, fwd), components(person)[0]
    erp = Case("test", person, 64, True, 0).planted()[1].evoked
    one, forty = (
        timed(partial(inverse.fit, erp), 0, 3)[0],
        timed(partial(inverse.fit_maps, ica), 0, 2)[0],
    )
    raw = mne.concatenate_raws([raw.copy(), raw.copy()]).crop(0, 600).resample(250)
    peer = make_inverse_operator(raw.info, fwd, mne.make_ad_hoc_cov(raw.info))

    def theirs() -> None:
        stc = apply_inverse_raw(raw, peer, 1 / 9, "MNE", pick_ori="normal")
        mne.extract_label_time_course(stc, labels, fwd["src"], mode="mean_flip")

    ours, other = (
        timed(f, 0, 2)[0] for f in (partial(extract_region_courses, raw, inverse), theirs)
    )
    whole = timed(lambda: apply_mpls_inverse_raw(raw, inverse, pick_ori="normal") and None, 0)[0]
    tracemalloc.start()
    extract_region_courses(raw, inverse)
    memory = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    rows = [
        ("Forty components of an ICA", forty, f"one ERP, {one:.1f} s", forty / one),
        (
            f"68 courses of ten minutes, in {memory:.2f} GB",
            ours,
            f"MNE, {other:.1f} s",
            ours / other,
        ),
        ("All 5124 sources of the same", whole, "the same", whole / other),
    ]
    return pd.DataFrame(rows, columns=["Work", "Seconds", "Beside", "Ratio"]).round(2)


def accuracy(run: object, name: str) -> pd.DataFrame:
    found = pd.DataFrame(run(delayed(of_person)(name, person) for person in movers(name)))
    row = {
        f"{kind.title()} named as eyes": f"{found[kind].sum()} of {len(found)}"
        for kind in ("blinks", "glances")
    }
    errors = {"Peak error, mm": found.Ours.mean(), "eLORETA's": found[[1, 3, 10]].mean().min()}
    return pd.DataFrame([row | {key: f"{value:.0f}" for key, value in errors.items()}])


def main() -> None:
    mne.set_log_level("error")
    run, name = chosen_set(__doc__)
    publish(f"maps-{name}", accuracy(run, name))
    publish("maps-speed", speed())


if __name__ == "__main__":
    main()
