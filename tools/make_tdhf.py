"""Write the TDHF (Casida) blocks of a molecule, with reference results.

    python make_tdhf.py water cc-pvdz water_ccpvdz

H = [R C; -C* -R^T], in Hartree; pair index = occupied * n_virtual + virtual.
For H (x; y) = lambda (x; y), x^H x - y^H y = 1 and d = dipoles.npy, the
oscillator strength is f = (2/3) lambda sum_k |d_k^H x + d_k^T y|^2.
The spin factor is already in d: sqrt(2) singlet, 0 triplet, 1 spinors.
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg as sla
from numpy.typing import NDArray
from pyscf import gto, scf, tdscf

Array = NDArray[Any]
Atoms = list[tuple[str, tuple[float, float, float]]]


def mirrored(*sites: tuple[str, float, float]) -> Atoms:
    """Return a planar D2h molecule from the atoms of one quadrant."""
    return sorted({(el, (a * x + 0.0, b * y + 0.0, 0.0)) for el, x, y in sites for a in (1, -1) for b in (1, -1)})


def ethylene(cc: float) -> Atoms:
    """Return ethylene with the given C=C distance."""
    return mirrored(("C", cc / 2, 0), ("H", cc / 2 + 0.5628, 0.9289))


T, S = 1.087 / 3**0.5, 3**0.5 / 2
MOLECULES: dict[str, Atoms] = {  # Angstrom
    "water": [("O", (0, 0, 0.1173)), ("H", (0, 0.7572, -0.4692)), ("H", (0, -0.7572, -0.4692))],
    "methane": [("C", (0, 0, 0)), ("H", (T, T, T)), ("H", (T, -T, -T)), ("H", (-T, T, -T)), ("H", (-T, -T, T))],
    "benzene": mirrored(("C", 1.397, 0), ("C", 1.397 / 2, 1.397 * S), ("H", 2.481, 0), ("H", 2.481 / 2, 2.481 * S)),
    "naphthalene": mirrored(
        ("C", 0, 0.7170), ("C", 1.2450, 1.4030), ("C", 2.4340, 0.7090), ("H", 1.2420, 2.4900), ("H", 3.3780, 1.2460)
    ),
    "h2-stretched": [("H", (0, 0, 0)), ("H", (0, 0, 2.0))],
    "ozone": [("O", (0, 0, 0)), ("O", (0, 1.0885, 0.6697)), ("O", (0, -1.0885, 0.6697))],
    "ethylene-critical": ethylene(1.3126),  # just short of the triplet instability
    "hi": [("I", (0, 0, 0)), ("H", (0, 0, 1.609))],
}


def blocks(mf: Any, spin: str) -> tuple[Array, Array, Array]:
    """Return R, C (exactly Hermitian and symmetric) and the dipoles <a|r|i>."""
    position = mf.mol.intor("int1e_r")
    if spin == "x2c":
        a, b = tdscf.ghf.get_ab(mf)
        position = np.array([sla.block_diag(p, p) for p in position])
    else:
        a, b = tdscf.rhf.get_ab(mf, singlet=spin == "singlet")
        position *= 2**0.5 if spin == "singlet" else 0.0
    m = a.shape[0] * a.shape[1]
    r, c = a.reshape(m, m), b.reshape(m, m)
    occ, vir = mf.mo_coeff[:, mf.mo_occ > 0], mf.mo_coeff[:, mf.mo_occ == 0]
    d = (occ.T @ position @ vir.conj()).reshape(3, m)
    return (r + r.conj().T) / 2, (c + c.T) / 2, d


def solve(r: Array, c: Array) -> tuple[Array, Array, Array]:
    """Return the positive eigenvalues, x and y; raise LinAlgError if not definite."""
    m = len(r)
    if np.iscomplexobj(r):
        sign = np.diag(np.repeat([1.0, -1.0], m))
        w, z = sla.eigh(sign, np.block([[r, c], [c.conj(), r.T]]), type=2)
        z = z[:, m:] * np.sqrt(w[m:])
        return w[m:], z[:m], z[m:]
    plus, minus = sla.cholesky(r + c, lower=True), sla.cholesky(r - c, lower=True)
    u, w, vt = sla.svd(plus.T @ minus)
    p, q = minus @ vt.T / np.sqrt(w), plus @ u / np.sqrt(w)  # x + y, x - y
    return w[::-1], (p + q)[:, ::-1] / 2, (p - q)[:, ::-1] / 2


def main() -> None:
    """Run one molecule and fill the output folder."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("molecule", choices=MOLECULES)
    parser.add_argument("basis")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--spin", choices=["singlet", "triplet", "x2c"], default="singlet")
    parser.add_argument("--states", type=int, default=12, help="for PySCF's own solver; 0 skips it")
    parser.add_argument("--tol", type=float, default=1e-7, help="residual for PySCF's own solver")
    parser.add_argument("--cycles", type=int, default=100, help="its iteration limit (keep low for x2c)")
    args = parser.parse_args()
    out: Path = args.folder
    out.mkdir(parents=True, exist_ok=True)

    mol = gto.M(atom=MOLECULES[args.molecule], basis=args.basis, verbose=0, max_memory=6000)
    mf = scf.GHF(mol).x2c1e() if args.spin == "x2c" else scf.RHF(mol)
    mf.run(conv_tol=1e-11, conv_tol_grad=1e-9, max_cycle=200, chkfile=None)
    if not mf.converged:
        raise SystemExit("the SCF did not converge")
    r, c, d = blocks(mf, args.spin)
    for name, array in (("R", r), ("C", c), ("dipoles", d)):
        np.save(out / f"{name}.npy", np.ascontiguousarray(array))
    info = {"m": len(r), "scf_energy": mf.e_tot, "cpu_s_blocks": time.process_time()}

    try:
        w, x, y = solve(r, c)
    except sla.LinAlgError:  # unstable reference: one of each +- pair, imaginary ones first
        w = np.emath.sqrt(np.sort(sla.eigvals((r - c) @ (r + c)).real)) + 0j
        np.savetxt(out / "eigenvalues_complex.txt", np.c_[w.real, w.imag], fmt="%.16e")
    else:
        f = 2 / 3 * w * (abs(d.conj() @ x + d @ y) ** 2).sum(axis=0)
        np.savetxt(out / "eigenvalues.txt", w, fmt="%.16e")
        np.savetxt(out / "oscillator_strengths.txt", f, fmt="%.16e")

    if args.states:
        td = mf.TDHF().set(nstates=args.states, conv_tol=args.tol, max_cycle=args.cycles)
        if args.spin != "x2c":
            td.singlet = args.spin == "singlet"
        td.kernel()
        np.savetxt(
            out / "pyscf_states.txt",
            np.c_[td.e, td.oscillator_strength(), td.converged],
            fmt=["%.16e", "%.16e", "%d"],
            header="energy_Ha oscillator_strength converged",
        )
    info["cpu_s_total"] = time.process_time()
    (out / "run.json").write_text(json.dumps(info, indent=1) + "\n")


if __name__ == "__main__":
    main()
