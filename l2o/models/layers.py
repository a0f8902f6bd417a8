"""The forward passes of the networks in l2o.training.networks, from their saved weights."""

import numpy as np

from l2o.models.storage import Arrays

INPUT_LIMIT = 8.0  # standard deviations: beyond this a network has nothing sensible to say
DILATIONS = (1, 2, 4, 8, 1)  # so that an hour sees 16 hours on each side


def standardise(scaling: Arrays, inputs: np.ndarray) -> np.ndarray:
    scaled = np.subtract(inputs, scaling["mean"], dtype=np.float32)
    scaled *= scaling["gain"]
    return np.clip(scaled, -INPUT_LIMIT, INPUT_LIMIT, out=scaled)


def perceptron(weights: Arrays, inputs: np.ndarray) -> np.ndarray:
    """ReLU layers, an optional linear bottleneck, and a linear output."""
    state = standardise(weights, inputs)
    layer = 0
    while f"hidden.{layer}.weight" in weights:
        state = _linear(weights, f"hidden.{layer}", state)
        np.maximum(state, 0, out=state)
        layer += 1
    if "bottleneck.weight" in weights:
        state = _linear(weights, "bottleneck", state)
    return _linear(weights, "output", state)


def convolution(weights: Arrays, inputs: np.ndarray) -> np.ndarray:
    """Residual blocks over the hours of (periods, features), each reading three hours."""
    state = _linear(weights, "entry", standardise(weights, inputs))
    hours = np.arange(len(state))
    for block, step in enumerate(DILATIONS):
        before, after = np.maximum(hours - step, 0), np.minimum(hours + step, hours[-1])
        window = np.concatenate([state[before], state, state[after]], axis=1)
        mixed = np.maximum(_linear(weights, f"mix.{block}", window), 0)
        state = state + _linear(weights, f"merge.{block}", mixed)
    return _linear(weights, "output", state)


def _linear(weights: Arrays, name: str, inputs: np.ndarray) -> np.ndarray:
    outputs = inputs @ weights[f"{name}.weight"].T
    outputs += weights[f"{name}.bias"]
    return outputs
