"""Rhythms in real people, beside eLORETA and DICS: ``python -m benchmarks.rhythms``."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from itertools import product

import mne
import numpy as np
import pandas as pd
from joblib import delayed
from mne.time_frequency import csd_multitaper

from mne_mpls import MPLSInverse, compute_band_power, compute_induced_power, make_mpls_inverse

from .common import cached, interval, publish
from .people import PEOPLE, caps_of, recording, template
from .rhythm_peers import peer_maps
from .rhythm_scenes import (
    BANDS,
    HANDS,
    KNOWN,
    Planting,
    Rhythm,
    fist,
    halves,
    known,
    movements,
    movers,
    plantings,
)
from .truths import chosen_set

PEERS, NEAR, REAL = ("eLORETA", "DICS"), 30.0, 25.0  # mm


@cache
def _inverse(cap: int) -> MPLSInverse:
    return make_mpls_inverse(recording(PEOPLE["tune"][0], cap).info, template(cap))


def doubted(call: Callable[[], object]) -> tuple[object, bool]:
    """Return a call's result, and whether it warned that this is noise."""
    with warnings.catch_warnings(record=True) as said, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        result = call()
    return result, any("of noise" in str(warning.message) for warning in said)


def as_csds(data: list[mne.Epochs], band: tuple) -> list:
    return [csd_multitaper(epochs, *band, bandwidth=2, verbose="error") for epochs in data]


@cached
def _peer_scores(make: Callable[..., Rhythm], *args: object) -> dict[str, dict]:
    rhythm = make(*args)
    return {name: rhythm.score(values) for name, values in peer_maps(rhythm).items()}


def scored(make: Callable[..., Rhythm], *args: object) -> list[dict]:
    """Score our map, in proportion where there is a control, and those of all peers' settings."""
    mne.set_log_level("error")
    rhythm = make(*args)
    (first, *control), band = rhythm.data, rhythm.band
    inverse = make_mpls_inverse(first.info, rhythm.fwd)
    fit, doubt = doubted(partial(inverse.fit_band, first, *band, *control, relative=bool(control)))
    scores = {"Ours": rhythm.score(fit.stc.data[:, 0]) | {"shown": not doubt}}
    if control:
        first, second = as_csds(rhythm.data, band)
        stc, doubt = doubted(
            partial(compute_band_power, first, inverse, *band, second, relative=True)
        )
        scores["From CSDs"] = rhythm.score(stc.data[:, 0]) | {"shown": not doubt}
        gaps = [
            np.linalg.norm(p.position - rhythm.places[0])
            for p in fit.patches
            if p.probability >= 0.9
        ]
        scores["Ours"] |= {"sure": len(gaps), "real": sum(gap < REAL for gap in gaps)}
    return [{"method": name} | own for name, own in (scores | _peer_scores(make, *args)).items()]


def best_settings(results: pd.DataFrame, by: pd.Series) -> dict[str, pd.DataFrame]:
    """Return our rows, and each peer's at the setting that is least on these very cases."""
    chosen = {own: own for own in ("Ours", "From CSDs") if own in by.index}
    chosen |= {peer: by.filter(like=peer).idxmin() for peer in PEERS}
    return {name: results[results.method == own] for name, own in chosen.items()}


def fists_table(results: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for cap, own in results.groupby("cap", sort=False):
        # Misses count first; the error breaks ties.
        cost = (1e3 * (own.peak_error >= NEAR) + own.peak_error).groupby(own.method).mean()
        for name, part in best_settings(own, cost).items():
            rows.append(
                {
                    "Electrodes": cap,
                    "Method": name,
                    "Peaks within 30 mm": f"{(part.peak_error < NEAR).sum()} of {len(part)}",
                    "Median error, mm": f"{part.peak_error.median():.0f}",
                    "Fall in place": f"{part.in_place.mean():.2f}",
                    "Without a warning": "" if name in PEERS else int(part.shown.sum()),
                }
            )
    return pd.DataFrame(rows)


def _ratio_row(own: pd.DataFrame) -> dict[str, str]:
    found = best_settings(own, own.groupby("method").peak_error.mean())
    errors = {name: found[name].peak_error.to_numpy() for name in ("Ours", *PEERS)}
    best = min((errors[peer] for peer in PEERS), key=np.mean)
    draws = np.random.default_rng(0).integers(len(best), size=(2000, len(best)))
    ratios = errors["Ours"][draws].mean(axis=1) / best[draws].mean(axis=1)
    row = {
        name: f"{errors[name].mean():.0f} / {found[name].in_place.mean():.2f}" for name in errors
    }
    shown = (f"{found[name].shown.mean():.2f}" for name in found if name not in PEERS)
    return row | {
        "Over the better": interval(errors["Ours"].mean() / best.mean(), ratios, 2),
        "Without a warning": " / ".join(shown),
    }


def planted_table(results: pd.DataFrame) -> pd.DataFrame:
    changes = results[results.kind != "alone"]
    parts = dict(list(results.groupby("kind", sort=False)))
    parts |= {f"changes in {band}": own for band, own in changes.groupby("band", sort=False)}
    return pd.DataFrame({"Rhythms": name} | _ratio_row(own) for name, own in parts.items())


def known_table(results: pd.DataFrame) -> pd.DataFrame:
    """Give each peer one setting for all rhythms alone, and one for all contrasts."""
    table = pd.DataFrame(index=KNOWN)
    for _, own in results.groupby(results.name.map(lambda name: name.count(" ") == 2)):
        for method, part in best_settings(own, own.groupby("method").peak_error.mean()).items():
            cells = [f"{a:.0f} / {b:.2f}" for a, b in zip(part.peak_error, part.in_place)]
            table.loc[part.name, method] = cells
    return table[["Ours", *PEERS]].rename_axis("Rhythm").reset_index()


def null_row(person: str, cap: int, band: str, count: int, interleaved: bool, seed: int) -> dict:
    """Tell whether halves of one condition are shown as a change with no warning."""
    mne.set_log_level("error")
    data, row = halves(person, cap, count, interleaved, seed), {"interleaved": interleaved}
    for form, (first, second) in {"Epochs": data, "CSDs": as_csds(data, BANDS[band])}.items():
        call = partial(
            compute_band_power, first, _inverse(cap), *BANDS[band], second, relative=True
        )
        row[form] = not doubted(call)[1]
    if interleaved:
        whole = mne.concatenate_epochs(data).shift_time(-0.75)
        call = partial(compute_induced_power, whole, _inverse(cap), *BANDS[band])
        row["Induced"] = not doubted(call)[1]
    return row


def nulls_table(rows: pd.DataFrame) -> pd.DataFrame:
    names = {True: "Odd and even epochs", False: "First and second half"}
    cells = rows.groupby("interleaved", sort=False).agg(
        lambda own: f"{int(own.sum())} of {own.count()}" if own.count() else ""
    )
    return cells.rename(index=names).rename_axis("Shown as a change").reset_index()


def induced_row(person: str, event: str) -> dict:
    """Score the mean change from 0.5 to 3.5 s, against the last 1.5 s of the rest before."""
    mne.set_log_level("error")
    stc = compute_induced_power(movements(person, 64, -1.5, 4)[event], _inverse(64), 10, 25)
    return fist(person, 64, event).score(stc.copy().crop(0.5, 3.5).data.mean(axis=1))


def main() -> None:
    mne.set_log_level("error")
    run, name = chosen_set(__doc__)

    def gathered(make: Callable[..., Rhythm], cases: list[tuple], keys: list[dict]) -> pd.DataFrame:
        found = run(delayed(scored)(make, *case) for case in cases)
        return pd.DataFrame(key | row for key, rows in zip(keys, found) for row in rows)

    cases = [(person, cap, e) for cap, person, e in product((64, 19), movers(name), HANDS)]
    table = fists_table(gathered(fist, cases, [{"cap": case[1]} for case in cases]))
    induced = pd.DataFrame(run(delayed(induced_row)(p, e) for p, cap, e in cases if cap == 64))
    hits, error = (
        f"{(induced.peak_error < NEAR).sum()} of {len(induced)}",
        induced.peak_error.median(),
    )
    table.loc[len(table)] = (
        64,
        "Induced",
        hits,
        f"{error:.0f}",
        f"{induced.in_place.mean():.2f}",
        "",
    )
    publish(f"rhythms-{name}-fists", table)
    crossed = enumerate(product(caps_of(name), BANDS, (True, False)))
    nulls = [(*who, band, (6, 20, 40)[k % 3], mixed, k) for k, (who, band, mixed) in crossed]
    publish(
        f"rhythms-{name}-nulls",
        nulls_table(pd.DataFrame(run(delayed(null_row)(*n) for n in nulls))),
    )
    publish(
        "rhythms-known",
        known_table(gathered(known, [(n,) for n in KNOWN], [{"name": n} for n in KNOWN])),
    )
    chosen = plantings(name)
    results = gathered(Planting.rhythm, [(own,) for own in chosen], list(map(vars, chosen)))
    publish(f"rhythms-{name}-planted", planted_table(results))
    sure = results[["sure", "real"]].sum().astype(int)
    row = {
        "Planted changes": results.sure.count(),
        "Sure patches": sure.sure,
        "Within 25 mm": sure.real,
    }
    publish(f"rhythms-{name}-patches", pd.DataFrame([row]))


if __name__ == "__main__":
    main()
