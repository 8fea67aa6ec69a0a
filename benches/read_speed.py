"""Times the reading of a dense complex matrix beside a copy of its files.

    python benches/read_speed.py PROGRAM SCRATCH --order 3456 [--ranks 2] [--formats npy abinit ...]

Reading is the time from the log line that announces it to the reader's first note, which follows every
check. The solve is then stopped. Both times are the best of several runs on cached files.
The format `yambo` needs the package netCDF4, and runs only when it is named.
"""

import argparse
import itertools
import resource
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


def write_yambo(folder: Path, order: int) -> None:
    """In double precision and in the chunks of Yambo 5.3. The energies come apart, so that the log has a note."""
    import netCDF4

    with netCDF4.Dataset(folder / "h", "w") as file:
        file.createDimension("m", order)
        file.createDimension("complex", 2)
        chunk = min(order, 512)
        for name, block in (("BSE_RESONANT", "r"), ("BSE_COUPLING", "c")):
            variable = file.createVariable(name, "f8", ("m", "m", "complex"), chunksizes=(chunk, chunk, 2))
            lines = columns(order, block)
            for first in range(0, order, chunk):
                panel = np.array(list(itertools.islice(lines, chunk)))[:, : first + chunk].copy()
                variable[first : first + chunk, : panel.shape[1]] = panel.view(float).reshape(*panel.shape, 2)
    np.savetxt(folder / "energies", np.ones(order))


def write_matrix(folder: Path, name: str, order: int) -> tuple[list[Path], str]:
    """Returns the files, and the keys of [matrix] that name them."""
    if name == "yambo":
        write_yambo(folder, order)
        return [folder / "h"], 'h = "h"\ntransition_energies = "energies"'
    for block in "rc":
        with (folder / block).open("wb") as file:
            WRITERS[name](file, order, columns(order, block))
    return [folder / "r", folder / "c"], 'r = "r"\nc = "c"\nscalar = "complex128"'


def copy_seconds(files: list[Path], processor_time: bool) -> float:
    def clock() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) if processor_time else time.perf_counter()

    start = clock()
    for file in files:
        subprocess.run(["cp", "--reflink=never", file, file.with_suffix(".copy")], check=True)
    seconds = clock() - start
    for file in files:
        file.with_suffix(".copy").unlink()
    return seconds


def read_seconds(command: list[str], folder: Path, processor_time: bool) -> float:
    def clock(pid: int) -> float:
        if processor_time:
            return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9
        return time.perf_counter()

    shutil.rmtree(folder / "result", ignore_errors=True)
    start, log = 0.0, ""
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as run:
        assert run.stderr is not None
        try:
            for line in run.stderr:
                log += line
                if "reading the matrix" in line:
                    start = clock(run.pid)
                elif "symmetrised" in line or "transition energies are read" in line:
                    return clock(run.pid) - start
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
    parser.add_argument("--formats", nargs="+", choices=[*WRITERS, "yambo"], default=list(WRITERS))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--processor-time", action="store_true", help="in place of wall time, for a busy machine")
    args = parser.parse_args()
    if args.processor_time and args.ranks != [1]:
        parser.error("processor time is measured for one rank only, since ranks spin while they wait")
    for name in args.formats:
        with tempfile.TemporaryDirectory(dir=args.scratch) as scratch:
            folder = Path(scratch)
            files, keys = write_matrix(folder, name, args.order)
            subprocess.run(["sync", *files], check=True)
            config = folder / "config.toml"
            config.write_text(f"[matrix]\n{keys}\n[window]\nlowest = 1\n")
            size = sum(file.stat().st_size for file in files)
            for ranks in args.ranks:
                command = (["mpirun", "-n", str(ranks)] if ranks > 1 else []) + [args.program, "solve", str(config)]
                runs = [
                    (copy_seconds(files, args.processor_time), read_seconds(command, folder, args.processor_time))
                    for _ in range(args.runs)
                ]
                copy, read = np.min(runs, axis=0)
                print(f"{name:7} {size / 1e6:6.0f} MB, {ranks} rank(s): ", end="")
                print(f"read {read:.2f} s, copy {copy:.2f} s, ratio {read / copy:.1f}", flush=True)


if __name__ == "__main__":
    main()
