"""
Three models, two solvers
=========================

This tutorial runs the models of Vega-Hernández and others (2023) on a real response. They are the
non-negative smooth LASSO (NN-SLASSO), the smooth non-negative garrote (SNNG) and the elastic net on
a smoothness operator (ENET-L). Each is solved in two ways. The active-set modified Newton-Raphson
method (AMNR) lets sources enter one at a time. Majorisation-minimisation (MM) repeats a reweighted
ridge regression.
"""

# %%
# The data are a response to stimulation of the right median nerve, which needs the extra ``demo``.
# Its peak at 30 ms should come from the left hand area, which a cross marks below.
from itertools import product
from textwrap import fill

import matplotlib.pyplot as plt
import mne

from mne_mpls import make_mpls_inverse, make_template_forward, plot_glass_brain, solve
from mne_mpls.datasets import load_sep

mne.set_log_level("error")
evoked, hand_area = load_sep().crop(None, 0.05), [(-35, -28, 55)]
fwd = make_template_forward(evoked)

# %%
# The estimate depends on the model but not on the solver, because each problem is convex and both
# solvers reach its minimum. ``fit.gap`` bounds how far from it a solver stopped.
figure, panels = plt.subplots(3, 2, figsize=(11, 7), gridspec_kw={"hspace": 0.4})
for axes, (model, solver) in zip(
    panels.flat, product(("nn-slasso", "snng", "enet-l"), ("amnr", "mm"))
):
    fit = make_mpls_inverse(evoked.info, fwd, method=model, solver=solver).fit(evoked)
    title = f"{model.upper()} by {solver.upper()} (gap {fit.gap:.0e})"
    plot_glass_brain(fit.stc, fwd, time=0.03, true_sources=hand_area, title=title, axes=axes)

# %%
# Those are the forms that we adapted to real EEG. ``published=True`` solves a model as the paper
# states it, at each sample, so we keep only the peak. ``depth=1`` offsets the weaker fields of deep
# sources, and each source takes the direction of its best-fitting dipole. ``alpha=50`` is half of
# the strength that empties the estimate. With a noise covariance, give ``"discrepancy"``.
peak = evoked.copy().crop(0.03, 0.03)
options = {"published": True, "solver": "amnr", "loose": 1, "depth": 1, "reference": "scan"}
fit = make_mpls_inverse(peak.info, fwd, method="nn-slasso", alpha=50, **options).fit(peak)
plot_glass_brain(fit.stc, fwd, true_sources=hand_area, title="NN-SLASSO as published")

# %%
# ``fit.problem`` holds what was solved, so any solver can check it. The methods paragraph says the
# same in words.
print(fit.problem["penalties"], "converged:", solve(**fit.problem, solver="mm").converged)
print(fill(fit.methods_paragraph().split("\n")[0], 90))
