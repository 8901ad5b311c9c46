"""The rotation group on quaternions of any norm, array to array: the maths behind `Rotation`."""

from jaxtyping import Array, ArrayLike

from gimbax._numerics.algebra import matmul, scale, transpose
from gimbax._numerics.kernel import operation
from gimbax._numerics.packing import pack, pack_matrix, unpack, unpack_matrix
from gimbax._numerics.scaling import normalize, rescale
from gimbax._representations import changes, hub


@operation(changes.of_product_in_left, changes.of_product_in_right, a=4, b=4)
def compose(a: ArrayLike, b: ArrayLike) -> Array:
    """The unit quaternion of `a b`."""
    return pack(hub.compose(unpack(a), unpack(b)))


@operation(changes.of_turned_in_rotation, changes.of_turned_in_vector, rotation=4, vectors=3)
def rotate(rotation: ArrayLike, vectors: ArrayLike, inverse: bool = False) -> Array:
    """`R v`, or `Rᵀ v`."""
    q = unpack(rotation)
    return pack(hub.rotate(hub.conjugate(q) if inverse else q, unpack(vectors)))


@operation(rotation=4, tensor=(3, 3))
def rotate_tensor(rotation: ArrayLike, tensor: ArrayLike, inverse: bool = False) -> Array:
    """`R T Rᵀ`, or `Rᵀ T R`."""
    m = hub.to_matrix(unpack(rotation))
    m = transpose(m) if inverse else m
    return pack_matrix(matmul(matmul(m, unpack_matrix(tensor)), transpose(m)))


@operation(rotation=4, n=())
def power(rotation: ArrayLike, n: ArrayLike) -> Array:
    """`n` times the turn, taken the short way round."""
    return pack(hub.from_rotvec(scale(n, hub.to_rotvec(unpack(rotation)))))


@operation(rotation=4)
def magnitude(rotation: ArrayLike) -> Array:
    """The angle, in [0, π]."""
    return hub.angle(unpack(rotation))


@operation(a=4, b=4)
def distance(a: ArrayLike, b: ArrayLike) -> Array:
    """The angle of `a⁻¹ b`."""
    return hub.angle(hub.relative(unpack(a), unpack(b)))


@operation(rotation=4, delta=3)
def plus(rotation: ArrayLike, delta: ArrayLike) -> Array:
    """`R exp [δ]`, as a unit quaternion."""
    return pack(normalize(hub.product(rescale(unpack(rotation)), hub.from_rotvec(unpack(delta)))))


@operation(rotation=4, other=4)
def minus(rotation: ArrayLike, other: ArrayLike) -> Array:
    """The shortest `δ` with `plus(other, δ) = rotation`."""
    return pack(hub.to_rotvec(hub.relative(unpack(other), unpack(rotation))))
