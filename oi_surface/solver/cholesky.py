"""Cholesky factorisations of small parts of A = H B Hᵀ + R, in single or double precision.

SciPy's LAPACK is called through ctypes, which releases the GIL, so that threads can factorise side by side.
LAPACK reads a C-ordered array as its transpose: our lower triangle L is its upper triangle U.
"""

import ctypes
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType

import numpy as np
import scipy

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.formula import Correlation, Points, SharedError, add_covariance


def _fortran_library(name: str) -> ModuleType:
    """`scipy.linalg.<name>`, if possible without the rest of `scipy.linalg`, which takes a tenth of a second."""
    full_name = f"scipy.linalg.{name}"
    if "scipy.linalg" not in sys.modules:
        with suppress(ImportError, OSError):
            spec = PathFinder.find_spec(full_name, [str(Path(scipy.__file__).with_name("linalg"))])
            if spec and spec.loader:
                try:
                    spec.loader.exec_module(module := module_from_spec(spec))
                    return module
                finally:
                    if "scipy.linalg" not in sys.modules:  # so that SciPy can import it as usual later
                        sys.modules.pop(full_name, None)
    return import_module(full_name)


def _bind(library: str, *names: str) -> dict[str, Callable[..., None]]:
    """Routines of a Cython module, which publishes the address of each in a capsule."""
    capsules, api = _fortran_library(library).__pyx_capi__, ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    found = {precision + name: capsules[precision + name] for name in names for precision in "sd"}
    return {name: ctypes.CFUNCTYPE(None)(address(capsule, label(capsule))) for name, capsule in found.items()}


_ROUTINES = _bind("cython_lapack", "potrf", "trtri") | _bind("cython_blas", "trsm", "trmm")


def factorise(
    correlation: Correlation,
    points: Points,
    variances: Floats,
    members: Ints,
    shared: Sequence[SharedError] = (),
    precision: type = np.float64,
) -> Floats:
    """Factorise H B Hᵀ + R = L Lᵀ for some of the observations.

    Parameters
    ----------
    correlation, points
        B, at n observations.
    variances
        (n,) σo², the independent part of R, in the square of the variable's unit.
    members
        (m,) indices of the observations to take.
    shared
        The correlated parts of R, at the same n observations.
    precision
        `np.float64` or `np.float32`.

    Returns
    -------
    L, shaped (m, m), with zeros above the diagonal.
    """
    matrix: Floats = np.zeros((len(members), len(members)), precision)
    for term, at in ((correlation, points), *shared):
        add_covariance(term, at, members, at, members, matrix, True)
    matrix.ravel()[:: len(members) + 1] += variances[members]
    return cholesky(matrix)


def cholesky(matrix: Floats) -> Floats:
    """Replace the lower triangle of a C-ordered (m, m) matrix by L, with L Lᵀ = matrix, and return it."""
    failed = np.zeros(1, np.int32)
    _call("potrf", b"U", len(matrix), matrix, max(len(matrix), 1), failed)
    if failed[0]:
        raise ArithmeticError("H B Hᵀ + R is not positive definite")
    return matrix


def last_rows_of_inverse(factor: Floats, count: int) -> Floats:
    """The last `count` rows of L⁻¹, shaped (count, m), from the (m, m) `factor` L, which is 0 above its diagonal."""
    size = len(factor)
    if count == size:
        rows = factor.copy()
        _call("trtri", b"U", b"N", size, rows, max(size, 1), np.zeros(1, np.int32))
        return rows
    columns = np.eye(size, count, count - size, factor.dtype)  # solving for columns is quicker than for rows
    _call("trsm", b"R", b"U", b"T", b"N", count, size, np.ones(1, factor.dtype), factor, size, columns, count)
    return columns.T.copy()


def whiten(factor: Floats, columns: Floats, inverted: bool = False) -> None:
    """Replace the (m, n) `columns` by L⁻¹ columns.

    `factor` is the (m, m) L or, if `inverted`, L⁻¹. For many columns it is quicker to invert L first.
    """
    (size, count), one = columns.shape, np.ones(1, factor.dtype)
    name = "trmm" if inverted else "trsm"
    _call(name, b"R", b"U", b"N", b"N", count, size, one, factor, size, columns, count)


def _call(name: str, *arguments: bytes | int | np.ndarray) -> None:
    """Call a routine in the precision of the arrays. Fortran takes every argument by its address."""
    arrays = [one for one in arguments if isinstance(one, np.ndarray) and one.dtype.kind == "f"]
    if not all(one.flags.c_contiguous and one.dtype == arrays[0].dtype for one in arrays):
        raise ValueError("LAPACK needs C-ordered arrays of one precision")
    addresses = (
        ctypes.c_void_p(one.ctypes.data) if isinstance(one, np.ndarray)
        else ctypes.byref(ctypes.c_int(one)) if isinstance(one, int)
        else one
        for one in arguments
    )  # fmt: skip
    _ROUTINES[{"f": "s", "d": "d"}[arrays[0].dtype.char] + name](*addresses)
