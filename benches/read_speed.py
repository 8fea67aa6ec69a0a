"""Times the reading of a dense complex matrix beside a copy of its files.

    python benches/read_speed.py PROGRAM SCRATCH --order 3456 [--ranks 2] [--formats npy abinit ...]

Reading is the time from the log line that announces it to the one that reports the symmetrisation, so it
includes every check. The solve is then stopped. Both times are the best of several runs on cached files.
"""

import argparse
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

Lines = Iterator[Any]


def columns(order: int, block: str) -> Lines:
    """R or C, one column at a time. R[0,0] has a trace of an imaginary part, so that the log reports it."""
    phases = np.exp(1j * np.random.default_rng(0).uniform(0, 6, order))
    for j in range(order):
        column = phases * (phases[j].conjugate() if block == "r" else phases[j]) / order
        if block == "r":
            column[j] = 3 + (1e-13j if j == 0 else 0)
        yield column


def write_npy(file: BinaryIO, order: int, lines: Lines) -> None:
    header = {"descr": "<c16", "fortran_order": False, "shape": (order, order)}
    np.lib.format.write_array_header_1_0(file, header)
    write_raw(file, order, lines)


def write_raw(file: BinaryIO, order: int, lines: Lines) -> None:
    file.writelines(line.tobytes() for line in lines)


def write_petsc(file: BinaryIO, order: int, lines: Lines) -> None:
    """With every index, as MatView writes a dense matrix by default."""
    file.write(np.array([1211216, order, order, order * order] + [order] * order, ">i4").tobytes())
    file.writelines([np.arange(order, dtype=">i4").tobytes()] * order)
    file.writelines(line.astype(">c16").tobytes() for line in lines)


def write_abinit(file: BinaryIO, order: int, lines: Lines) -> None:
    def record(payload: bytes) -> None:
        file.writelines([len(payload).to_bytes(4, "little"), payload, len(payload).to_bytes(4, "little")])

    sizes = np.zeros(18, "<i4")
    sizes[11] = 1
    for payload in (b"9.6.2   " + np.array([80, 1002], "<i4").tobytes(), sizes.tobytes(), b"", b"", b""):
        record(payload)
    record(np.array([order, 1], "<i4").tobytes())
    for j, line in enumerate(lines):
        record(line[: j + 1].tobytes())


WRITERS: dict[str, Callable[[BinaryIO, int, Lines], None]] = {
    "npy": write_npy,
    "raw": write_raw,
    "petsc": write_petsc,
    "abinit": write_abinit,
}


def copy_seconds(folder: Path) -> float:
    start = time.perf_counter()
    for block in "rc":
        subprocess.run(["cp", "--reflink=never", folder / block, folder / f"{block}.copy"], check=True)
    seconds = time.perf_counter() - start
    for block in "rc":
        (folder / f"{block}.copy").unlink()
    return seconds


def read_seconds(command: list[str], folder: Path) -> float:
    shutil.rmtree(folder / "result", ignore_errors=True)
    start, log = 0.0, ""
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as run:
        assert run.stderr is not None
        try:
            for line in run.stderr:
                log += line
                if "reading the matrix" in line:
                    start = time.perf_counter()
                elif "symmetrised" in line:
                    return time.perf_counter() - start
        finally:
            # mpirun passes a termination on to its ranks; a lone rank would first finish its step.
            run.terminate() if command[0] == "mpirun" else run.kill()
    raise SystemExit(f"the matrix was not read:\n{log}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("program")
    parser.add_argument("scratch", type=Path, help="a folder with room for the files and their copies")
    parser.add_argument("--order", type=int, default=3456)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1])
    parser.add_argument("--formats", nargs="+", choices=WRITERS, default=list(WRITERS))
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    for name in args.formats:
        with tempfile.TemporaryDirectory(dir=args.scratch) as scratch:
            folder = Path(scratch)
            for block in "rc":
                with (folder / block).open("wb") as file:
                    WRITERS[name](file, args.order, columns(args.order, block))
                    os.fsync(file.fileno())
            config = folder / "config.toml"
            config.write_text('[matrix]\nr = "r"\nc = "c"\nscalar = "complex128"\n[window]\nlowest = 1\n')
            size = sum((folder / block).stat().st_size for block in "rc")
            for ranks in args.ranks:
                command = (["mpirun", "-n", str(ranks)] if ranks > 1 else []) + [args.program, "solve", str(config)]
                runs = [(copy_seconds(folder), read_seconds(command, folder)) for _ in range(args.runs)]
                copy, read = np.min(runs, axis=0)
                print(f"{name:7} {size / 1e6:6.0f} MB, {ranks} rank(s): ", end="")
                print(f"read {read:.2f} s, copy {copy:.2f} s, ratio {read / copy:.1f}", flush=True)


if __name__ == "__main__":
    main()
