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
_dtrmm = _bind("blas", "dtrmm", 11)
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


@kernel
def last_rows_of_inverse(factor: Floats, count: int) -> Floats:
    """The last `count` rows of L⁻¹."""
    rows = np.zeros((count, len(factor)))
    for row in range(count):
        rows[row, len(factor) - count + row] = 1.0
    size = _int(len(factor)).ctypes
    _dtrsm(
        _LEFT.ctypes, _UPPER.ctypes, _NO.ctypes, _NO.ctypes,
        size, _int(count).ctypes, _ONE.ctypes, factor.ctypes, size, rows.ctypes, size,
    )  # fmt: skip
    return rows


@kernel
def whiten(inverse: Floats, columns: Floats) -> None:
    """Replace `columns` by L⁻¹ columns, given L⁻¹. For many columns that is quicker than solving with L."""
    size, count = _int(len(inverse)).ctypes, _int(columns.shape[1]).ctypes
    _dtrmm(
        _RIGHT.ctypes, _UPPER.ctypes, _NO.ctypes, _NO.ctypes,
        count, size, _ONE.ctypes, inverse.ctypes, size, columns.ctypes, count,
    )  # fmt: skip
