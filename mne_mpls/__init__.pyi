from . import datasets, simulation, viz
from .adapters.source_graph import difference_operator, laplacian_operator
from .datasets import make_template_forward
from .filters.spatial_filter import SpatialFilter
from .group.clusters import Clusters
from .group.joint_fit import fit_group
from .group.result import GroupFit
from .inverse.band_power import compute_band_power
from .inverse.calls import apply_mpls_inverse, make_mpls_inverse
from .inverse.epochs_and_raw import apply_mpls_inverse_epochs, apply_mpls_inverse_raw
from .inverse.fit import MPLSFit
from .inverse.induced_power import compute_induced_power
from .inverse.outside import Outside, OutsidePart
from .inverse.prepared import MPLSInverse
from .inverse.region_courses import extract_region_courses
from .inverse.saved_fit import read_fit
from .inverse.stability import compute_stability
from .models.selection import AlphaPath
from .optimize.path import CrossValidation, SolutionPath, cross_validate, solve_path
from .optimize.penalties import (
    L1,
    L2,
    L21,
    Box,
    ConcavePenalty,
    CorrelationPenalty,
    GraphWedge,
    Group,
    LogL21,
    OrderWedge,
    Wedge,
    WeightedFusion,
    adaptive_weights,
)
from .optimize.problem import Result
from .optimize.regressor import MPLSRegressor
from .optimize.solve import solve
from .stats.patches import Patch, Patches
from .viz import plot_brain_3d, plot_cap_fit, plot_glass_brain

__version__: str
__all__ = [
    "AlphaPath",
    "Box",
    "ConcavePenalty",
    "CorrelationPenalty",
    "CrossValidation",
    "GraphWedge",
    "Group",
    "GroupFit",
    "Clusters",
    "L1",
    "L2",
    "L21",
    "LogL21",
    "MPLSFit",
    "MPLSInverse",
    "MPLSRegressor",
    "OrderWedge",
    "Outside",
    "OutsidePart",
    "Patch",
    "Patches",
    "Result",
    "SolutionPath",
    "SpatialFilter",
    "Wedge",
    "WeightedFusion",
    "adaptive_weights",
    "apply_mpls_inverse",
    "apply_mpls_inverse_epochs",
    "apply_mpls_inverse_raw",
    "compute_band_power",
    "compute_induced_power",
    "compute_stability",
    "cross_validate",
    "datasets",
    "difference_operator",
    "extract_region_courses",
    "fit_group",
    "laplacian_operator",
    "make_mpls_inverse",
    "make_template_forward",
    "plot_brain_3d",
    "plot_cap_fit",
    "plot_glass_brain",
    "read_fit",
    "simulation",
    "solve",
    "solve_path",
    "viz",
]
