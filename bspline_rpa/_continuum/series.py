"""The Rydberg series that a resonance belongs to."""

import math

import numpy as np

from .._ci.labels import Label
from .._numerics.arrays import Array
from .._response.labels import Labeller
from .response_box import ResponseBox


def series_of(box: ResponseBox, labeller: Labeller, omega: Array) -> tuple[float, Label]:
    """The limit and the label, from the closed channels of the wave that the resonance dominates."""
    problem, channels, (is_open,) = box.problem, box.all_channels, box.is_open(omega)
    vectors = np.pad(box.modes @ box.solve(omega, is_open[None]).modal[0], [(0, len(problem.H.negative)), (0, 0)])
    vectors, channel = np.hstack([vectors.real, vectors.imag]), problem.H.variables.channel[0]
    ci = len(problem.H.ci)
    vectors[ci:] *= (abs(box.channels.mixing[is_open]) < 0.5).all(0)[channel, None]
    x = np.linalg.svd(vectors, full_matrices=False)[0][:, :1]
    weights = channels.mixing**2 @ np.bincount(channel, x[ci:, 0] ** 2)
    limit = channels.threshold[np.where(channels.threshold > omega, weights, -1).argmax()]
    label = labeller(x[:ci, 0], problem.perturbed(x, x)[0][:, 0], numbered=False)[0]
    return limit if limit > omega[0] else math.nan, label
