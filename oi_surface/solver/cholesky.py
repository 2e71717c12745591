"""Local Cholesky solves, compiled. They call SciPy's LAPACK directly, so that threads run them side by side.

LAPACK reads a C-ordered array as its transpose: our lower triangle L is its upper triangle U.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.compiled import kernel, routine
from oi_surface.solver.covariance import Correlation, Points, covariance_matrix


def _bind(library: str, name: str, arguments: int) -> Any:
    add_symbol(f"oi_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(f"oi_{name}", types.void(*[types.voidptr] * arguments))


_dpotrf = _bind("lapack", "dpotrf", 5)
_dtrsm = _bind("blas", "dtrsm", 11)
_LEFT, _RIGHT, _UPPER, _NO = (np.array([ord(letter)], np.uint8) for letter in "LRUN")
_ONE = np.ones(1)


@routine
def _int(number: int) -> Ints:
    """Fortran takes a number by its address."""
    return np.full(1, number, np.int32)


@kernel
def factorise(correlation: Correlation, points: Points, noise: Floats, members: Ints) -> Floats:
    """L, with L Lᵀ = H B Hᵀ + R for these members. Only the lower triangle has meaning."""
    matrix = covariance_matrix(correlation, points, members, points, members)
    for row, i in enumerate(members):
        matrix[row, row] += noise[i]
    size, failed = _int(len(members)), _int(0)
    _dpotrf(_UPPER.ctypes, size.ctypes, matrix.ctypes, size.ctypes, failed.ctypes)
    if failed[0]:
        raise ArithmeticError("H B Hᵀ + R is not positive definite")
    return matrix


@routine
def _solve_triangular(side: Any, factor: Floats, values: Floats) -> None:
    rows, columns, order = _int(values.shape[1]).ctypes, _int(len(values)).ctypes, _int(len(factor)).ctypes
    _dtrsm(
        side.ctypes, _UPPER.ctypes, _NO.ctypes, _NO.ctypes,
        rows, columns, _ONE.ctypes, factor.ctypes, order, values.ctypes, rows,
    )  # fmt: skip


@kernel
def whiten(factor: Floats, columns: Floats) -> None:
    """Replace `columns` by L⁻¹ columns."""
    _solve_triangular(_RIGHT, factor, columns)


@kernel
def last_rows_of_inverse(factor: Floats, count: int) -> Floats:
    """The last `count` rows of L⁻¹."""
    rows = np.zeros((count, len(factor)))
    for row in range(count):
        rows[row, len(factor) - count + row] = 1.0
    _solve_triangular(_LEFT, factor, rows)
    return rows
