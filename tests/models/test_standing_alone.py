"""NN-SLASSO, SNNG and ENET-L are convex problems that need no sampler."""

import pickle
import subprocess
import sys

import mne
import numpy as np
import pytest
from conftest import LEFT, TIMES, bump

from mne_mpls import make_mpls_inverse, make_template_forward
from mne_mpls.inverse.prepared import pipeline_of
from mne_mpls.models.multiscale.sampler import Posterior
from mne_mpls.models.reference import _principal_axes
from mne_mpls.parameters import PARAMETERS
from mne_mpls.simulation import Source, simulate
from mne_mpls.sources.dipoles import standardising

ALONE = [("nn-slasso", None), ("enet-l", None), ("snng", "eloreta"), ("snng", "enet-l")]
_SCRIPT = f"""
import sys, mne, mne_mpls
evoked, fwd = mne.read_evokeds("x-ave.fif", 0), mne.read_forward_solution("x-fwd.fif")
for method, reference in {ALONE}:
    inverse = mne_mpls.make_mpls_inverse(evoked.info, fwd, None, method, reference=reference)
    fit = inverse.fit(evoked)
    assert fit.stc.data.any() and repr(fit) and fit.methods_paragraph()
assert not [name for name in sys.modules if "multiscale.sampler" in name]
assert fit.patches[0].radius > 0 and "mne_mpls.models.multiscale.sampler" in sys.modules
"""


@pytest.fixture(scope="module")
def head(info):
    return make_template_forward(info, spacing="ico3")


@pytest.fixture(scope="module")
def evoked(head, info):
    return simulate(head, info, Source(LEFT, 6, time_course=bump(0.1)), times=TIMES, seed=0).evoked


def test_the_sampler_is_not_loaded_until_the_patches_are_read(evoked, head, tmp_path):
    evoked.copy().save(tmp_path / "x-ave.fif")
    mne.write_forward_solution(tmp_path / "x-fwd.fif", head)
    subprocess.run([sys.executable, "-c", _SCRIPT], cwd=tmp_path, check=True)


@pytest.mark.parametrize("method, reference", [*ALONE, ("snng", None)])
def test_the_sampler_runs_once_for_each_fit(method, reference, evoked, head, monkeypatch):
    calls, sample = [], Posterior.sample
    monkeypatch.setattr(Posterior, "sample", lambda *given: calls.append(1) or sample(*given))
    make_mpls_inverse(evoked.info, head).fit(evoked)
    of_default = len(calls)
    fit = make_mpls_inverse(evoked.info, head, None, method, reference=reference).fit(evoked)
    assert len(calls) == of_default * (1 if (method, reference) in ALONE else 2)
    sent = pickle.loads(pickle.dumps(fit))
    assert fit.patches[0].probability > 0.9 and fit.probability.data.any()
    assert len(calls) == 2 * of_default
    assert sent.patches[0].radius == fit.patches[0].radius


@pytest.mark.filterwarnings("ignore:These channels look faulty")
@pytest.mark.parametrize("method, reference", [*ALONE, ("snng", None)])
def test_an_eye_movement_goes_to_the_eyes_at_its_true_size(method, reference, evoked, head):
    inverse = make_mpls_inverse(evoked.info, head, None, method, reference=reference)
    pipeline, moved = pipeline_of(inverse), evoked.copy()
    field = pipeline.model.lead.outside[0].fields[0, 2] @ pipeline.sensors.basis
    field *= 3 * np.abs(evoked.data).max() / np.abs(field).max()
    moved.data += np.outer(field, bump(0.25, 0.015))
    fit = inverse.fit(moved)
    eyes = fit.outside[0]
    assert eyes.kind == "eyes" and eyes.probability > 0.9
    assert eyes.peak_time == pytest.approx(0.25, abs=0.01)
    assert eyes.time_course.max() == pytest.approx(field.std(), rel=0.25)
    assert fit.stc.times[np.sum(fit.stc.data**2, axis=0).argmax()] == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("method, reference", ALONE)
def test_a_clean_response_lists_no_artefact(method, reference, evoked, head):
    inverse = make_mpls_inverse(evoked.info, head, None, method, reference=reference)
    assert not inverse.fit(evoked).outside


def test_standardised_groups_are_orthonormal_but_for_the_model_error():
    fields = np.random.default_rng(0).standard_normal((5, 3, 20)) * [[3], [1], [0.01]]
    grams, error = fields @ fields.transpose(0, 2, 1), PARAMETERS.model_error**2
    powers = np.trace(grams, axis1=1, axis2=2)
    mixing = standardising(grams.transpose(1, 2, 0), powers)
    floored = (grams + error * powers[:, None, None] * np.eye(3)) / (1 + error)
    assert np.allclose(mixing @ floored @ mixing.transpose(0, 2, 1), np.eye(3))


@pytest.mark.parametrize("count", [1, 2, 5])
def test_principal_axes_match_the_singular_vectors(count):
    vectors = np.random.default_rng(count).standard_normal((50, 3, count))
    expected = np.linalg.svd(vectors)[0][..., 0]
    assert np.allclose(np.abs(np.sum(_principal_axes(vectors) * expected, axis=1)), 1)
    assert np.array_equal(_principal_axes(0 * vectors), np.tile([1.0, 0, 0], (50, 1)))
