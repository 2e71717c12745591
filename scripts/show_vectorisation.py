"""Count the vector instructions that numba generates for the inner loop, on this CPU."""

import re
from collections import Counter

import numba
import numpy as np

from oi_surface.solver.compiled import OPTIONS
from oi_surface.solver.covariance import correlate
from oi_surface.solver.models import MODELS

for real, packed in ((np.float32, "ps"), (np.float64, "pd")):
    loop = numba.njit(**OPTIONS)(correlate.py_func)
    loop(MODELS["soar"], np.zeros((6, 256), real), 256, np.zeros((6, 1), real), 0, np.zeros(256, real))
    assembly = loop.inspect_asm(loop.signatures[0])
    found = Counter(re.findall(rf"\bv(fn?madd|sqrt)\d*{packed}\s.*%([xyz]mm)", assembly))
    calls = re.findall(r"call.*\b(?:exp|sqrt)f?\b", assembly)
    counts = ", ".join(f"{count} {name} on {register}" for (name, register), count in sorted(found.items()))
    print(f"{real.__name__}: {counts or 'no x86 vector arithmetic'}; {len(calls)} calls to libm")
