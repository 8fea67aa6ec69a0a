"""Write the silicon benchmark: a real BSE matrix with m = 3456, made by ABINIT.

    apt-get install abinit && python make_silicon.py OUT    # 3 minutes, 600 MB

OUT gets R.npy, C.npy, eigenvalues.txt and ABINIT's own sio_DS3_BSR and _BSC.
ABINIT 9.6.2 aborts after it has written both blocks; that is expected.
"""

import shutil
import struct
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg as sla
from numpy.typing import NDArray

Array = NDArray[Any]
INPUT = Path(__file__).resolve().parent / "data" / "silicon.abi"


def records(path: Path) -> Iterator[bytes]:
    """Yield the payload of each record of a sequential Fortran file."""
    with open(path, "rb") as file:
        while marker := file.read(4):
            yield file.read(struct.unpack("<i", marker)[0])
            if file.read(4) != marker:
                raise ValueError(f"{path}: record markers differ")


def upper_triangle(path: Path) -> Array:
    """Read a BSR or BSC file with one spin and norm-conserving pseudopotentials."""
    record = records(path)
    next(record)
    pseudopotentials = struct.unpack_from("<18i", next(record))[13]
    for _ in range(3 + pseudopotentials):
        next(record)
    m, _ = struct.unpack("<2i", next(record))
    block = np.zeros((m, m), complex)
    for j in range(m):
        block[: j + 1, j] = np.frombuffer(next(record), "<c16")
    return block


def eigenvalues(r: Array, c: Array) -> Array:
    """Return the positive eigenvalues: the singular values of L^T J L, where M = L L^T."""
    m = len(r)
    real_form = np.block([[(r + c).real, (c - r).imag], [(r + c).imag, (r - c).real]])
    factor = sla.cholesky(real_form, lower=True, overwrite_a=True)
    half = factor[:m].T @ factor[m:]
    skew = half - half.T
    squares: Array = sla.eigvalsh(skew.T @ skew, overwrite_a=True)
    return np.sqrt(squares[::2])


def main() -> None:
    """Run ABINIT in the output folder, unless its blocks are there, and convert them."""
    out = Path(sys.argv[1])
    out.mkdir(parents=True, exist_ok=True)
    if not (out / "sio_DS3_BSC").exists():
        shutil.copyfile(INPUT, out / "si.abi")
        with open(out / "si.log", "w") as log:
            subprocess.run(["abinit", "si.abi"], cwd=out, stdout=log, stderr=log, check=False)
    r, c = upper_triangle(out / "sio_DS3_BSR"), upper_triangle(out / "sio_DS3_BSC")
    np.fill_diagonal(r, r.diagonal().real)
    r, c = r + np.triu(r, 1).conj().T, c + np.triu(c, 1).T
    np.save(out / "R.npy", r)
    np.save(out / "C.npy", c)
    np.savetxt(out / "eigenvalues.txt", eigenvalues(r, c), "%.17g")


if __name__ == "__main__":
    main()
