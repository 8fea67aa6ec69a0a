"""Reads the Matrix Market and PETSc samples below a folder with SciPy, as a reference for bseslice's readers.

    python reference_entries.py SAMPLES OUT

Prints the path of each sample. The entries of the n-th go to OUT/n.npy.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

PETSC_MATRIX = (1211216).to_bytes(4, "big")


def read_petsc(path: Path) -> Any:
    """PETSc's samples carry their types in their names; the others are int32 and float64."""
    integer = ">i8" if "int64" in path.name else ">i4"
    size = (4 if "float32" in path.name else 8) * (2 if "complex" in path.name else 1)
    with path.open("rb") as file:
        _, rows, columns, count = np.fromfile(file, integer, 4)
        starts = np.concatenate(([0], np.cumsum(np.fromfile(file, integer, rows))))
        indices = np.fromfile(file, integer, count).astype(int)
        values = np.fromfile(file, f">{'c' if 'complex' in path.name else 'f'}{size}", count).astype(complex)
    return scipy.sparse.csr_matrix((values, indices, starts), (rows, columns))


def read(path: Path) -> Any:
    """None for a file that is no matrix, or one that SciPy is known to refuse."""
    if path.suffix == ".mtx":
        refused = path.name.startswith("vector") or path.name == "windows_newlines.mtx"
        return None if refused else scipy.io.mmread(path)
    return read_petsc(path) if path.read_bytes()[:8].lstrip(b"\0").startswith(PETSC_MATRIX[1:]) else None


def main() -> None:
    samples, out = map(Path, sys.argv[1:])
    matrices = ((path, read(path)) for path in sorted(samples.rglob("*")) if path.is_file())
    for index, (path, matrix) in enumerate(pair for pair in matrices if pair[1] is not None):
        np.save(out / f"{index}.npy", matrix.toarray() if scipy.sparse.issparse(matrix) else matrix)
        print(path)


if __name__ == "__main__":
    main()
