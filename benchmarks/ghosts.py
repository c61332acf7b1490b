"""Invented and planted sources in real EEG: ``python -m benchmarks.ghosts``."""

import argparse
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from mne.minimum_norm import apply_inverse, make_inverse_operator
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr

import mne_mpls

from .common import OURS, cached, interval, publish
from .contenders import RELEASED, USUAL, covariances, release
from .erp_scenes import Erp
from .people import PEOPLE, Case, blinks, caps_of, cases, recording, template
from .responses import window_power

AVERAGE, TRIALS = "default, average", "default, trials"
SURE, REAL, MATCHED = 0.9, 25.0, 40.0  # a probability; mm from a source, to be real, and to be its
BINS = [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1]


@cache
def _inverse(package: ModuleType, cap: int, method: str = OURS[0]) -> Any:
    info = recording(PEOPLE["tune"][0], cap).info
    return package.make_mpls_inverse(info, template(cap), method=method)


def _source_rows(erp: Erp, stc: Any, case: Case, **labels: object) -> list[dict]:
    return [
        labels | {"source": k, "shape": shape} | erp.score(own, window_power(stc, own.window))
        for k, (own, (shape, _)) in enumerate(zip(erp.components, case.plan))
    ]


def judged(fit: Any, null: Any, erp: Erp, case: Case, method: str) -> dict[str, list[dict]]:
    """Score the fits of a case with and without its planted sources."""
    places = np.vstack([own.places for own in erp.components])
    gaps = cdist(np.reshape([patch.position for patch in fit.patches], (-1, 3)), places)
    chances = np.array([patch.probability for patch in fit.patches])
    sources = _source_rows(erp, fit.stc, case, method=method, setting=USUAL)
    for row, own in zip(sources, gaps.T):
        row["found"] = float(np.any((own < REAL) & (chances >= SURE)))
    patches = [
        {"method": method, "p": patch.probability, "radius": patch.radius, "error": own.min()}
        for patch, own in zip(fit.patches, gaps)
    ]
    top = max((patch.probability for patch in null.patches), default=0.0)
    return {"sources": sources, "patches": patches, "nulls": [{"method": method, "top": top}]}


@cached
def _peers(case: Case) -> list[dict[str, list[dict]]]:
    (epochs, erp), rows = case.planted(), []
    residuals = epochs.copy().subtract_evoked().apply_proj()
    noises = covariances(erp.evoked, None)
    noises["trials"] = mne.compute_covariance(residuals, method="shrunk")
    for noise, cov in noises.items():
        for loose in (0.2, 1):
            inverse = make_inverse_operator(epochs.info, erp.fwd, cov, loose)
            for snr in (3, 1):
                stc = apply_inverse(erp.evoked, inverse, 1 / snr**2, "sLORETA")
                method = "sLORETA, trials" if noise == "trials" else "sLORETA"
                setting = (
                    f"{'white noise' if noise == 'trials' else noise}, loose {loose}, SNR {snr}"
                )
                rows += _source_rows(erp, stc, case, method=method, setting=setting)
    old = _inverse(release(), case.cap)
    fits = old.fit(erp.evoked), old.fit(case.noise().average())
    return [{"sources": rows}, judged(*fits, erp, case, RELEASED)]


def run_models(case: Case, erp: Erp, null: mne.Evoked) -> list[dict[str, list[dict]]]:
    inverses = {f"{m}, average": _inverse(mne_mpls, case.cap, m) for m in OURS[1:]}
    return [judged(v.fit(erp.evoked), v.fit(null), erp, case, k) for k, v in inverses.items()]


def run_case(case: Case) -> list[dict[str, list[dict]]]:
    mne.set_log_level("error")
    (epochs, erp), noise, inverse = case.planted(), case.noise(), _inverse(mne_mpls, case.cap)
    return [
        judged(inverse.fit(erp.evoked), inverse.fit(noise.average()), erp, case, AVERAGE),
        judged(inverse.fit(epochs), inverse.fit(noise), erp, case, TRIALS),
        *run_models(case, erp, noise.average()),
        *_peers(case),
    ]


def gathered(chosen: list[Case], found: list[list[dict]], key: str) -> pd.DataFrame:
    pairs = ((case, part) for case, parts in zip(chosen, found) for part in parts)
    return pd.DataFrame(vars(case) | row for case, part in pairs for row in part.get(key, []))


def resampled(table: pd.DataFrame, figure: Callable[[pd.DataFrame], float], digits: int) -> str:
    """Write a figure with its interval, from resampling whole recordings."""
    rng, rows = np.random.default_rng(0), list(table.groupby("seed").indices.values())
    picks = rng.integers(len(rows), size=(1000, len(rows)))
    draws = [figure(table.iloc[np.concatenate([rows[k] for k in own])]) for own in picks]
    return interval(figure(table), pd.Series(draws), digits)


def _mean(table: pd.DataFrame, values: pd.Series, digits: int = 2) -> str:
    return resampled(table[["seed"]].assign(x=values), lambda t: t.x.mean(), digits)


def invented(nulls: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for method, own in nulls.groupby("method", sort=False):
        row = {"Method": method, "A patch at 0.9": _mean(own, own.top >= SURE)}
        row["A patch at 0.5"] = _mean(own, own.top >= 0.5)
        for (cap, cleaned), part in own.groupby(["cap", "cleaned"]):
            counts = f"{(part.top >= SURE).sum()}, {(part.top >= 0.5).sum()} of {len(part)}"
            row[f"{cap}, {'cleaned' if cleaned else 'not cleaned'}"] = counts
        rows.append(row)
    return pd.DataFrame(rows)


def _with_best_settings(sources: pd.DataFrame) -> pd.DataFrame:
    parts = [sources[sources.setting == USUAL]]
    for method, own in sources[sources.method.str.startswith("sLORETA")].groupby("method"):
        best = own.groupby("setting").peak_error.mean().idxmin()
        parts.append(own[own.setting == best].assign(method=f"{method}, best setting"))
    return pd.concat(parts)


def planted(sources: pd.DataFrame, patches: pd.DataFrame) -> pd.DataFrame:
    errors = sources.pivot(index=["seed", "source"], columns="method", values="peak_error")
    rows = []
    for method, own in sources.groupby("method", sort=False):
        row = {"Method": method, "Peak error, mm": _mean(own, own.peak_error, 1)}
        peer = "sLORETA, trials" if "trials" in method else "sLORETA"
        for heading, name in (("Over sLORETA's", peer), ("Over its best", f"{peer}, best setting")):
            pair = pd.DataFrame({"a": errors[method], "b": errors[name]}).reset_index()
            row[heading] = resampled(pair, lambda t: t.a.mean() / t.b.mean(), 2)
        row["Power in place"] = f"{own.in_place.mean():.2f}"
        if len(sure := patches[(patches.method == method) & (patches.p >= SURE)]):
            row["Sure patches that are real"] = _mean(sure, sure.error < REAL)
            row["Sources with a sure patch"] = _mean(own, own.found)
        rows.append(row)
    return pd.DataFrame(rows).fillna("")


def by_factor(sources: pd.DataFrame) -> pd.DataFrame:
    shown, rows = sources[~sources.method.str.endswith("setting")], []
    for factor in ("cap", "cleaned", "shape"):
        for level, part in shown.groupby(factor):
            means = part.groupby("method", sort=False)[["peak_error", "found"]].mean()
            cells = {
                m: f"{e:.0f} / {f:.2f}".removesuffix(" / nan") for m, (e, f) in means.iterrows()
            }
            rows.append({"Sources": f"{factor} = {level}"} | cells)
    return pd.DataFrame(rows)


def calibration(patches: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for method, own in patches.groupby("method", sort=False):
        row: dict[str, str] = {"Method": method}
        for edges, part in own.groupby(pd.cut(own.p, BINS), observed=True):
            real = f"{(part.error < REAL).mean():.2f} of {len(part)}"
            row[f"{edges.left:g} to {edges.right:g}"] = real
        near = own[(own.error < MATCHED) & (own.p >= 0.5)]
        row["Radius holds"] = _mean(near, near.error <= near.radius)
        row["Radius ranks"] = resampled(near, lambda t: spearmanr(t.radius, t.error)[0], 2)
        rows.append(row)
    return pd.DataFrame(rows).fillna("")


def named_eyes(person: str, cap: int) -> list[list[bool]]:
    """Say of each average of blinks whether the eyes are named, surely, and no sure cortex."""
    mne.set_log_level("error")
    found = []
    for epochs in blinks(person, cap) if person[1] == "0" else []:  # the others' are removed
        fit = _inverse(mne_mpls, cap).fit(epochs.average())
        named = bool(fit.outside) and fit.outside[0].kind == "eyes"
        sure = any(patch.probability >= SURE for patch in fit.patches)
        found.append([named, named and fit.outside[0].probability >= SURE, not sure])
    return found


def stays_cortex(case: Case) -> list[bool]:
    """Say of each source planted in frontal cortex whether the estimate has most of its field."""
    mne.set_log_level("error")
    erp = case.planted(frontal=True)[1]
    fit, stays = _inverse(mne_mpls, case.cap).fit(erp.evoked), []
    for own in erp.components:
        sample = np.abs(erp.evoked.times - np.mean(own.window)).argmin()
        rivals = [abs(part.time_course[sample]) for part in fit.outside]
        field = erp.evoked.copy().apply_proj().data - fit.residual.data
        stays.append(field[:, sample].std() >= max(rivals, default=0.0))
    return stays


def eyes_and_cortex(name: str, parallel: Parallel) -> pd.DataFrame:
    eyes = np.vstack(sum(parallel(delayed(named_eyes)(*own) for own in caps_of(name)), []))
    frontal = np.concatenate(parallel(map(delayed(stays_cortex), cases(name, 2))))
    checks = {
        "Blinks whose strongest part outside is the eyes": eyes[:, 0],
        "The same, with a probability of 0.9": eyes[:, 1],
        "Blinks with no sure patch": eyes[:, 2],
        "Frontal sources that stay cortex": frontal,
    }
    rows = [(check, f"{held.sum()} of {len(held)}") for check, held in checks.items()]
    return pd.DataFrame(rows, columns=["Check", "Result"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", choices=PEOPLE, default="test", help="tune only on 'tune'")
    parser.add_argument("--repeats", type=int, default=6)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    chosen, name = cases(arguments.set, arguments.repeats), f"ghosts-{arguments.set}"
    parallel = Parallel(arguments.jobs)
    found = parallel(map(delayed(run_case), chosen))
    nulls, sources, patches = (gathered(chosen, found, k) for k in ("nulls", "sources", "patches"))
    sources = _with_best_settings(sources)
    publish(f"{name}-nothing", invented(nulls))
    publish(f"{name}-planted", planted(sources, patches))
    publish(f"{name}-by-factor", by_factor(sources))
    publish(f"{name}-calibration", calibration(patches))
    publish(f"{name}-eyes", eyes_and_cortex(arguments.set, parallel))


if __name__ == "__main__":
    main()
