"""Writes R.npy and C.npy of a folder again, with the writers of NumPy and SciPy themselves.

    python write_samples.py FOLDER

Prints the names of the files of each sample, with a tab between them. The order must be a multiple of 3.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse


def main() -> None:
    folder = Path(sys.argv[1])
    r, c = (np.load(folder / name) for name in ("R.npy", "C.npy"))
    h = np.block([[r, c], [-c.conj(), -r.T]])
    axes = (3, len(r) // 3) * 2

    def pair(suffix: str, write: Callable[[Path, Any], object]) -> None:
        names = [f"{block} é {suffix}" for block in ("coupling", "resonant")]
        write(folder / names[0], c)
        write(folder / names[1], r)
        print(*names, sep="\t")

    def single(name: str, write: Callable[[Path], object]) -> None:
        write(folder / name)
        print(name)

    pair("swapped.npy", lambda path, block: np.save(path, np.asfortranarray(block.reshape(axes)).astype(">c16")))
    pair("table.txt", lambda path, block: np.savetxt(path, block, header="a block"))
    pair("pairs.csv", lambda path, block: np.savetxt(path, block.view(float), delimiter=",", newline="\r\n"))
    pair("array.mtx", lambda path, block: scipy.io.mmwrite(path, block, precision=17))
    single("stored.npz", lambda path: np.savez(path, A=r.reshape(axes), B=c.reshape(axes)))
    single("packed.npz", lambda path: np.savez_compressed(path, H=h))
    single("stacked.npy", lambda path: np.save(path, (r.reshape(axes), c.reshape(axes))))
    single("whole.mtx", lambda path: scipy.io.mmwrite(path, scipy.sparse.coo_matrix(h), precision=17))
    single("whole.bin", lambda path: path.write_bytes(h.tobytes(order="F")))


if __name__ == "__main__":
    main()
