"""Vectors as tuples of three and matrices as three rows, which kernels keep in registers.

A component may be a number or `Lanes`, so the same code moves one atom or sixteen.
"""

import math
from typing import Any, TypeAlias

from crgw_lammps.compile.decorators import inlined

Vector: TypeAlias = tuple[Any, Any, Any]
Matrix: TypeAlias = tuple[Vector, Vector, Vector]

IDENTITY = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
ZERO_MATRIX = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)


@inlined
def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def scaled(a: Vector, factor: Any) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inlined
def dot(a: Vector, b: Vector) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def unit(a: Vector) -> Vector:
    return scaled(a, 1.0 / math.sqrt(dot(a, a)))


@inlined
def apply(matrix: Matrix, a: Vector) -> Vector:
    return dot(matrix[0], a), dot(matrix[1], a), dot(matrix[2], a)


@inlined
def apply_transposed(matrix: Matrix, a: Vector) -> Vector:
    return plus(plus(scaled(matrix[0], a[0]), scaled(matrix[1], a[1])), scaled(matrix[2], a[2]))


@inlined
def product(left: Matrix, right: Matrix) -> Matrix:
    return (
        apply_transposed(right, left[0]),
        apply_transposed(right, left[1]),
        apply_transposed(right, left[2]),
    )


@inlined
def outer(a: Vector, b: Vector) -> Matrix:
    return scaled(b, a[0]), scaled(b, a[1]), scaled(b, a[2])


@inlined
def matrix_sum(first: Matrix, second: Matrix, factor: float) -> Matrix:
    """first + factor * second."""
    return (
        plus(first[0], scaled(second[0], factor)),
        plus(first[1], scaled(second[1], factor)),
        plus(first[2], scaled(second[2], factor)),
    )


@inlined
def transposed(matrix: Matrix) -> Matrix:
    a, b, c = matrix
    return (a[0], b[0], c[0]), (a[1], b[1], c[1]), (a[2], b[2], c[2])


@inlined
def trace(matrix: Matrix) -> float:
    return matrix[0][0] + matrix[1][1] + matrix[2][2]


@inlined
def inverse(matrix: Matrix) -> Matrix:
    a, b, c = matrix
    factor = 1.0 / dot(a, cross(b, c))
    return transposed(
        (scaled(cross(b, c), factor), scaled(cross(c, a), factor), scaled(cross(a, b), factor))
    )


@inlined
def small_rotation(angles: Vector) -> Matrix:
    """An exact rotation that agrees with the rotation vector to second order (Cayley's form)."""
    x, y, z = scaled(angles, 0.5)
    norm = 2.0 / (1.0 + x * x + y * y + z * z)
    return (
        (1.0 - norm * (y * y + z * z), norm * (x * y - z), norm * (x * z + y)),
        (norm * (x * y + z), 1.0 - norm * (x * x + z * z), norm * (y * z - x)),
        (norm * (x * z - y), norm * (y * z + x), 1.0 - norm * (x * x + y * y)),
    )


@inlined
def pair_axes(a: Vector, b: Vector) -> Matrix:
    """Builds axes from two unit vectors. Starting from their bisector averages their noise."""
    bisector, across = unit(plus(a, b)), unit(minus(a, b))
    return bisector, across, cross(bisector, across)


@inlined
def vector_at(array: Any, row: int) -> Vector:
    """A row of an (n, 3) array."""
    return array[row, 0], array[row, 1], array[row, 2]


@inlined
def column_at(array: Any, column: Any) -> Vector:
    """A column of a (3, n) array."""
    return array[0, column], array[1, column], array[2, column]


@inlined
def matrix_at(array: Any, index: int) -> Matrix:
    """Returns one matrix of an (n, 3, 3) array."""
    return vector_at(array[index], 0), vector_at(array[index], 1), vector_at(array[index], 2)


@inlined
def set_vector(array: Any, row: int, a: Vector) -> None:
    array[row, 0], array[row, 1], array[row, 2] = a


@inlined
def set_matrix(array: Any, index: int, matrix: Matrix) -> None:
    for row in range(3):
        set_vector(array[index], row, matrix[row])
