"""Write a definite BSE matrix that has one of the paper's spectra, exactly.

    python make_spectrum.py cri3 4000 OUT                  # dense:  R.npy, C.npy
    python make_spectrum.py dna 12000 OUT --density 0.032  # sparse: R.mtx, C.mtx

The lowest 100 eigenvalues and the largest are the paper's. The rest are a
smooth guess, as the paper does not list them. OUT/eigenvalues.txt holds all m.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.fft import fft

Array = NDArray[Any]
Matrix = Any  # a dense array or a sparse one
Unitary = Callable[[Matrix], Matrix]

PAPER = Path(__file__).resolve().parent / "data"
LARGEST = {"cri3": 0.37646208, "dna": 1.46944408}
SQUEEZE = 0.25  # sets the size of C beside R


def spectrum(name: str, m: int) -> Array:
    """Return m ascending eigenvalues; past the 100th, their count grows as a parabola."""
    if name == "uniform":
        return np.linspace(1, 2, m)
    first = np.loadtxt(PAPER / f"{name}_first100.txt")
    rest, width = m - len(first), LARGEST[name] - first[-1]
    slope = min(50 / (first[-1] - first[49]), rest / width)
    bend = (rest - slope * width) / width**2
    j = np.arange(1, rest + 1)
    return np.append(first, first[-1] + 2 * j / (slope + np.sqrt(slope**2 + 4 * bend * j)))


def dense_unitary(m: int, rng: np.random.Generator) -> Unitary:
    """Return a random unitary map made of permutations, phases and FFTs."""
    rounds = [(rng.permutation(m), np.exp(2j * np.pi * rng.random((m, 1)))) for _ in range(2)]

    def apply(x: Array) -> Array:
        for order, phase in rounds:
            x = fft(phase * x[order], axis=0, norm="ortho")
        return x

    return apply


def block_unitary(m: int, size: int, offset: int, rng: np.random.Generator) -> Unitary:
    """Return a random block-diagonal unitary map whose blocks start at offset."""
    edges = sorted({0, m, *range(offset, m, size)})
    blocks = [np.linalg.qr(rng.standard_normal((n, n, 2)) @ [1, 1j])[0] for n in np.diff(edges)]
    u = sp.csr_array(sp.block_diag(blocks))
    return lambda x: u @ x


def rotate(r: Matrix, c: Matrix, u: Unitary) -> tuple[Matrix, Matrix]:
    """Return U R U^H and U C U^T."""
    return u(u(r).conj().T), u(u(c).T)


def squeeze(r: Matrix, c: Matrix, t: Array) -> tuple[Matrix, Matrix]:
    """Apply the congruence [cosh t, sinh t; sinh t, cosh t], which keeps the spectrum."""
    ch, sh = sp.diags_array(np.cosh(t)), sp.diags_array(np.sinh(t))
    left, right = ch @ r + sh @ c.conj(), ch @ c + sh @ r.conj()
    return left @ ch + right @ sh, left @ sh + right @ ch


def build(values: Array, density: float, seed: int = 1) -> tuple[Matrix, Matrix]:
    """Return R and C whose positive spectrum is values."""
    m, rng = len(values), np.random.default_rng(seed)
    r: Matrix = sp.diags_array(rng.permutation(values).astype(complex)).tocsr()
    if density < 1:
        size = max(2, round(density * m / 3))
        first, second = block_unitary(m, size, 0, rng), block_unitary(m, size, size // 2, rng)
    else:
        r, first, second = r.toarray(), dense_unitary(m, rng), dense_unitary(m, rng)
    r, c = rotate(*squeeze(*rotate(r, 0 * r, first), SQUEEZE * rng.random(m)), second)
    if density < 1:  # hide the band
        order = rng.permutation(m)
        r, c = sp.csr_array(r)[order][:, order], sp.csr_array(c)[order][:, order]
    return (r + r.conj().T) / 2, (c + c.T) / 2


def main() -> None:
    """Fill the output folder."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("spectrum", choices=[*LARGEST, "uniform"])
    parser.add_argument("m", type=int, help="order of R; above 100")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--density", type=float, default=1.0, help="share of nonzero entries")
    args = parser.parse_args()
    values = spectrum(args.spectrum, args.m)
    r, c = build(values, args.density)
    args.folder.mkdir(parents=True, exist_ok=True)
    np.savetxt(args.folder / "eigenvalues.txt", values, "%.17g")
    for name, block, symmetry in (("R", r, "hermitian"), ("C", c, "symmetric")):
        if args.density < 1:
            scipy.io.mmwrite(args.folder / f"{name}.mtx", block, symmetry=symmetry)
        else:
            np.save(args.folder / f"{name}.npy", np.ascontiguousarray(block))


if __name__ == "__main__":
    main()
