"""The finite rotation groups, and the smallest rotation that is equivalent under them.

Elements come in SciPy's order, so that indices into a group mean the same in both libraries.
"""

import itertools
import math
import re

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gimbax._geometry.weighting import each
from gimbax._numerics.algebra import dot
from gimbax._numerics.checks import check_option
from gimbax._numerics.kernel import kernel
from gimbax._numerics.packing import pack, unpack
from gimbax._numerics.scaling import unit
from gimbax._representations import hub
from gimbax._representations.group import compose

_X, _Y, _Z = np.eye(3)


def _tetrahedral() -> list[tuple[float, ...]]:
    """Half turns about the axes, no turn, and third turns about the diagonals of the cube."""
    thirds = [(w, 1, y, z) for w, y, z in itertools.product((1, -1), (-1, 1), (-1, 1))]
    return [(0, *_X), (0, *_Y), (0, *_Z), (1, 0, 0, 0), *thirds]


def _octahedral() -> list[tuple[float, ...]]:
    """Adds quarter turns about the axes, and half turns about the diagonals of the faces."""
    quarters = [(1, *axis) for axis in (_X, _Y, _Z, -_Z, -_Y, -_X)]
    halves = [(0, *(b + sign * a)) for a, b in ((_Y, _Z), (_X, _Z), (_X, _Y)) for sign in (1, -1)]
    return _tetrahedral() + quarters + halves


def _icosahedral() -> list[tuple[float, ...]]:
    """Adds the icosians whose `(x, y, z, w)` is an even permutation of `(±1, ±1/φ, ±φ, 0)`."""
    golden = (1 + math.sqrt(5)) / 2
    sizes = [1, 1 / golden, golden, 0]
    found = set()
    for order in itertools.permutations(range(4)):
        if sum(a > b for a, b in itertools.combinations(order, 2)) % 2 == 0:
            for signs in itertools.product((1, -1), repeat=4):
                x, y, z, w = (sign * sizes[k] for sign, k in zip(signs, order, strict=True))
                if (x or y) > 0:
                    place = order[0], y == 0, y < 0, order[1], z < 0, w < 0
                    found.add((place, (w, x, y, z)))
    return _tetrahedral() + [q for _, q in sorted(found)]


def _axial(count: int, axis: int, flips: bool) -> list[tuple[float, ...]]:
    """`count` turns about an axis, and as many half turns across it if `flips`."""
    along, first, second = np.roll(np.eye(3), -axis, axis=0)
    circle = [(math.cos(math.pi * k / count), math.sin(math.pi * k / count)) for k in range(count)]
    turns = [(cos, *(sin * along)) for cos, sin in circle]
    return turns + [(0, *(cos * first + sin * second)) for cos, sin in circle if flips]


def elements(group: str, axis: str) -> np.ndarray:
    """The unit quaternions of a named group."""
    check_option("axis", axis, tuple("XYZxyz"))
    solids = {"T": _tetrahedral, "O": _octahedral, "I": _icosahedral}
    if not (isinstance(group, str) and re.fullmatch("[TOI]|[CD]0*[1-9][0-9]*", group)):
        raise ValueError(f"group must be 'I', 'O', 'T', or 'Cn' or 'Dn' with n at least 1, got {group!r}")
    if group in solids:
        q = np.array(solids[group](), float)
    else:
        q = np.array(_axial(int(group[1:]), "xyz".index(axis.lower()), group[0] == "D"), float)
    return q / np.linalg.norm(q, axis=-1, keepdims=True)


def _row(table: Array, index: Array) -> Array:
    """`table[index]`, in a form that a sharded `index` can take."""
    return jnp.where((index[..., None] == jnp.arange(len(table)))[..., None], table, 0).sum(-2)


@kernel(rotation=4, left=("l", 4), right=("r", 4))
def _reduce(rotation: Array, left: Array | None = None, right: Array | None = None) -> tuple[Array, ...]:
    left, right = (jnp.eye(1, 4, dtype=rotation.dtype) if x is None else x for x in (left, right))
    # l p r has the angle of p (r l), which is least where p is closest to the inverse of r l.
    pairs = hub.compose(unpack(right[None]), unpack(left[:, None]))
    inverses = unpack(pack(hub.conjugate(pairs)).reshape(-1, 4))
    chord = hub.offset(each(unit(unpack(rotation))), inverses)
    best = jnp.argmin(lax.stop_gradient(dot(chord, chord)), -1)
    i, j = jnp.divmod(best, len(right))
    return compose(_row(left, i), compose(rotation, _row(right, j))), i, j


def reduce(q: Array, left: Array | None, right: Array | None) -> tuple[Array, Array | None, Array | None]:
    """The smallest `l q r`, and the indices of `l` and `r` on the sides that were given."""
    for name, side in (("left", left), ("right", right)):
        if side is not None and (side.ndim > 2 or side.size == 0):
            raise ValueError(f"{name} must be one rotation or have shape (n,), n ≥ 1, got {side.shape[:-1]}")
    if left is None and right is None:
        return q, None, None
    reduced, i, j = _reduce(q, *(x if x is None or x.ndim == 2 else x[None] for x in (left, right)))
    return reduced, None if left is None else i, None if right is None else j
