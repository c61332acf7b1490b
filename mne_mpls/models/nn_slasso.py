"""NN-SLASSO, the non-negative smooth LASSO.

For each sample ``y`` of the whitened data, it finds the source amplitudes ``β`` that solve::

    minimise  ½ ‖y − Xβ‖²  +  λ Σⱼ wⱼ |βⱼ|  +  μ ‖Dβ‖²      subject to  β ≥ 0

``X`` is the whitened lead field, with one column for each source along that source's direction.
``D`` takes the differences between neighbouring sources. The first penalty (``L1``) sets most
sources to zero, and the second (``L2``, a squared norm) makes the rest into smooth patches.

``alpha`` is a percentage that scales both λ and μ. At 100, λ is the smallest that makes all samples
of a time window zero, and μ smooths over a length of ``extent`` mm. ``AmplitudeModel`` builds
``X``, applies alpha and calls the solver.

The model is from Table 1 of Vega-Hernández et al. (2023), "Active-set strategy based on a general
modified Newton-Raphson algorithm for variable selection in highly ill-posed inverse problems".
``published.py`` solves it as published. This file departs from the paper in these ways:

- The weights ``wⱼ`` offset the weaker fields of deep sources. In the paper they are 1.
- With fixed orientations, ``β ≥ 0`` allows only outward currents, so an inward one is misplaced.
  Otherwise each source takes its direction, and its sign at each sample, from a reference estimate,
  which by default is the best-fitting dipole there. Bilateral pairs are then further sources.
- Each sample's solution is rescaled by least squares, which undoes the penalties' shrinkage.
- The whitening, the directions and alpha are chosen anew for each time window.
- The eyes, muscles and electrodes are further columns of ``X``, with no sign; see ``artefacts.py``.
"""

import numpy as np

from ..optimize.penalties import L1, L2, Penalty
from ..sources.lead_field import LeadField
from .amplitudes import AmplitudeModel, PenaltyScales
from .base import Options, sign_name

SIGNED_SLASSO = "the sign-constrained smooth LASSO (NN-SLASSO)"


class NonNegativeSmoothLasso(AmplitudeModel):
    """The model of ``method="nn-slasso"``."""

    title = "the non-negative smooth LASSO (NN-SLASSO)"
    formula, symbols, n_penalties = "λ Σ wⱼ|βⱼ| + μ‖Dβ‖²", ("β", "w", "D"), 2
    settings = (*AmplitudeModel.settings, "extent")
    non_negative = main = bilateral = True
    default_depth, default_reference, default_extent = 0.95, "scan", 14.0

    def __init__(self, lead: LeadField, options: Options) -> None:
        super().__init__(lead, options)
        if self.main:  # below this, it adds sources to explain a wrong head model
            self.grid = np.geomspace(80, 45, 3)
        if self.non_negative and sign_name(self.sign) != "positive":
            self.title = "the smooth LASSO" if self.sign is None else SIGNED_SLASSO

    def penalties(self, scales: PenaltyScales) -> list[Penalty]:
        lam, mu = scales.zeroing_strength(scales.depth_weights), scales.smoothness
        return [L1(lam, weights=scales.depth_weights), L2(mu, operator=scales.difference)]
