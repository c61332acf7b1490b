"""The three models as published, beside their adapted forms, on the panel of real responses.

Run ``python -m benchmarks.accuracy.published_models``.
"""

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from mne_mpls import apply_mpls_inverse
from mne_mpls.models.registry import METHODS
from mne_mpls.models.table_1 import TABLE_1

from ..common import mean_with_interval, publish, read_arguments, require_data
from ..scenarios.responses import panel, response
from ..scoring import window_power

MODELS = "nn-slasso", "snng", "enet-l"
MOST_SAMPLES = 10  # of a response's time window, that a published model solves


def run_response(name: str) -> list[dict]:
    mne.set_log_level("error")
    r, rows = response(name), []
    cropped = r.evoked.copy().crop(*r.window)
    cropped.decimate(-(-len(cropped.times) // MOST_SAMPLES), verbose="error")
    for method in MODELS:
        published = apply_mpls_inverse(cropped, r.fwd, r.cov, method, published=True)
        adapted = apply_mpls_inverse(r.evoked, r.fwd, r.cov, method)
        powers = np.mean(published.data**2, axis=1), window_power(adapted, r.window)
        for form, power in zip(("Published", "Adapted"), powers):
            rows.append({"seed": name, "method": method, "form": form} | r.score(power))
    return rows


def main() -> None:
    parallel = Parallel(read_arguments(__doc__, sets=False).jobs)
    require_data("panel", "sample")
    results = pd.DataFrame(sum(parallel(map(delayed(run_response), panel())), []))
    rows = []
    for (method, form), part in results.groupby(["method", "form"], sort=False):
        formula = (TABLE_1 if form == "Published" else METHODS)[method].formula
        rows.append(
            {
                "Model": method.upper(),
                "Form": form,
                "Penalty": f"`{formula.replace('|', '∣')}`",  # a bar would end the cell
                "Localisation error, mm": mean_with_interval(part, part.peak_error, 1),
                "Power within 30 mm": mean_with_interval(part, part.power_near),
            }
        )
    publish("published-models", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
