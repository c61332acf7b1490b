"""Artefacts that are subtracted before a fit, with scalp maps that the data themselves show."""

from dataclasses import replace

import numpy as np

from .._utils.typing import Array
from ..models.artefacts import ArtefactComponent
from ..preprocessing.eye_movements import eye_projection
from ..preprocessing.local_artefacts import local_artefacts
from ..preprocessing.noise_choice import Averages
from .pipeline import Pipeline

_NAMED = 0.3  # of an artefact's largest amplitude, from which an electrode is named
_MOST_NAMED = 6


def without_artefacts(
    pipeline: Pipeline, averages: Averages, eog: Array | None = None
) -> tuple[Averages, list[ArtefactComponent], Array]:
    """Subtract local artefacts and then the eyes, unless the model has no such components.

    Also return the artefacts of the first average, and the matrix that removes all of them.
    """
    found, cleaning = [], np.eye(averages.data.shape[1])
    if not pipeline.model.lead.outside:
        return averages, [], cleaning
    for name, projection in _local_projections(pipeline, np.hstack([*averages.data])):
        fields = projection @ cleaning @ averages.data[0]
        found.append(ArtefactComponent("electrode", name, 1.0, fields))
        cleaning -= projection @ cleaning
    if found:
        deviations = None if averages.deviations is None else cleaning @ averages.deviations
        averages = replace(averages, data=cleaning @ averages.data, deviations=deviations)
    projection, probability = eye_projection(averages, pipeline.noise.sources, eog)
    if (fields := projection @ averages.data).any():
        found.append(ArtefactComponent("eyes", "eyes", probability, fields[0]))
        averages = replace(averages, data=averages.data - fields)
    return averages, found, cleaning - projection @ cleaning


def _local_projections(pipeline: Pipeline, data: Array) -> list[tuple[str, Array]]:
    """Return each local artefact's electrodes, and the matrix that gives its part of the data."""
    sensors, found = pipeline.sensors, []
    if not (eeg := sensors.types == "eeg").any():
        return []
    names, positions = np.array(sensors.names)[eeg], 1e3 * sensors.positions[eeg]
    for artefact in local_artefacts(data, sensors.basis[:, eeg], positions, pipeline.model.lead):
        sizes = np.abs(artefact.field - np.median(artefact.field))
        order = np.argsort(-sizes)[: min(np.sum(sizes > _NAMED * sizes.max()), _MOST_NAMED)]
        found.append((", ".join(names[order]), artefact.projection))
    return found
