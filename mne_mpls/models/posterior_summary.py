"""What the multiscale model's posterior says about one time window."""

from dataclasses import dataclass

from .._utils.typing import Array


@dataclass(frozen=True)
class PosteriorSummary:
    """The patches that carry current. A bilateral pair counts for both of its patches."""

    centres: Array  # as indices of sources
    widths: Array  # mm
    inclusion: Array  # the posterior probability that each is in the model
    shares: Array  # of each in the summed size of the patches' mean fields
    count: float  # the mean number of atoms in the model, of all kinds
    source_share: float  # of the sources in the size of the field; the artefacts have the rest
    from_group: bool = False  # whether a group prior was used
