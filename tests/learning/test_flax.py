"""The objects in Flax's modules, optimiser and files."""

import subprocess
import sys

import equinox as eqx
import jax
import numpy as np
import optax
import pytest
from flax import nnx, serialization

import gimbax as gx

TURN = gx.Rotation(np.array([0.5, -0.5, 0.5, 0.5], "f4"), source="body", target="world")


def test_objects_come_back_from_bytes():
    vector = gx.Vector([1.0, 2, 3], "body")
    tree = {"turn": TURN, "more": [vector, gx.Tensor(np.eye(3)), gx.Motion(TURN, vector)]}
    tree["pose"] = gx.Pose(TURN, [1, 2, 3])
    found = serialization.from_bytes(jax.tree.map(np.zeros_like, tree), serialization.to_bytes(tree))
    assert eqx.tree_equal(found, tree)


def test_saved_labels_are_restored_and_checked():
    saved = serialization.to_bytes({"turn": TURN})
    assert eqx.tree_equal(serialization.from_bytes({"turn": gx.Rotation.identity()}, saved)["turn"], TURN)
    with pytest.raises(gx.FrameError, match=r"source at \./turn was saved as 'body', not 'world'"):
        serialization.from_bytes({"turn": TURN.with_frames("world", "body")}, saved)
    with pytest.raises(ValueError, match="has no 'xyz'"):
        serialization.from_bytes({"turn": gx.Vector([0, 0, 0])}, saved)


def test_the_state_of_a_masked_optimiser_comes_back():
    mask = jax.tree.map(lambda _: True, {"turn": TURN})
    state = gx.manifold.optimizer(optax.adamw(0.1, mask=mask)).init({"turn": TURN})
    found = serialization.from_bytes(state, serialization.to_bytes(state))
    assert eqx.tree_equal(jax.device_get(found), jax.device_get(state))


def test_flax_may_be_imported_first():
    # In this process gimbax came first.
    code = "import flax, gimbax; assert flax.serialization.is_serializable(gimbax.Rotation)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_rotation_trains_as_a_parameter_of_nnx():
    class Mount(nnx.Module):
        def __init__(self):
            self.turn = nnx.Param(gx.Rotation(np.array([1, 0, 0, 0], "f4"), source="body"))

    @nnx.jit
    def step(model, optimizer):
        optimizer.update(
            model, nnx.grad(lambda m: gx.losses.chordal_squared(m.turn.get_value(), TURN))(model)
        )

    model = Mount()
    optimizer = nnx.Optimizer(model, gx.manifold.optimizer(optax.adam(0.1)), wrt=nnx.Param)
    for _ in range(200):
        step(model, optimizer)
    assert abs(model.turn.get_value().wxyz - TURN.wxyz).max() < 1e-3
    assert model.turn.get_value().source == "body"
