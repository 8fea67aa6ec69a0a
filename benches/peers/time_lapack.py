"""Time LAPACK on eigenpairs FIRST to LAST (from 1) of the dense case in FOLDER.

    OPENBLAS_NUM_THREADS=2 python time_lapack.py FOLDER 1 100 gvx

The driver is gvx (bisection), gvd (divide and conquer, all pairs) or evr (MRRR on the reduced problem).
Prints the seconds of the solve alone, and the largest relative eigenvalue error.
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg as sla


def pencil_values(a: Any, b: Any, kind: int, subset: tuple[int, int], driver: str) -> Any:
    """Solve a x = w b x (kind 1) or a b x = w x (kind 2) with vectors, and return these of the w."""
    in_place = {"overwrite_a": True, "overwrite_b": True, "check_finite": False}
    if driver == "gvx":
        return sla.eigh(a, b, type=kind, subset_by_index=subset, driver=driver, **in_place)[0]
    if driver == "gvd":
        return sla.eigh(a, b, type=kind, driver=driver, **in_place)[0][subset[0] : subset[1] + 1]
    factor = sla.cholesky(b, lower=True, overwrite_a=True, check_finite=False)
    reduce = sla.lapack.zhegst if np.iscomplexobj(b) else sla.lapack.dsygst
    reduced, _ = reduce(a, factor, itype=kind, lower=1, overwrite_a=1)
    values, vectors = sla.eigh(reduced, subset_by_index=subset, driver=driver, **in_place)
    sla.solve_triangular(factor, vectors, trans="C", lower=True, overwrite_b=True, check_finite=False)
    return values


folder, first, last, driver = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]), sys.argv[4]
r, c = np.load(folder / "R.npy"), np.load(folder / "C.npy")
m = len(r)
if np.iscomplexobj(r):  # the definite pencil, whose eigenvalues are 1 / lambda
    signature = np.asfortranarray(np.diag(np.repeat([1.0 + 0j, -1.0], m)))
    definite = np.asfortranarray(np.block([[r, c], [c.conj(), r.conj()]]))
    start = time.perf_counter()
    values = 1 / pencil_values(signature, definite, 1, (2 * m - last, 2 * m - first), driver)[::-1]
else:  # (R + C)(R - C) has the eigenvalues lambda^2
    plus, minus = np.asfortranarray(r + c), np.asfortranarray(r - c)
    start = time.perf_counter()
    values = np.sqrt(pencil_values(plus, minus, 2, (first - 1, last - 1), driver))
seconds = time.perf_counter() - start
error = abs(values / np.loadtxt(folder / "eigenvalues.txt")[first - 1 : last] - 1).max()
print(f"{seconds:.3f} s, error {error:.1e}")
