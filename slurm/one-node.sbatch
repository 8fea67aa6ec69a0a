#!/usr/bin/env bash
# One node, one rank a core:   sbatch slurm/one-node.sbatch CONFIG [--set KEY=VALUE]...
# `bseslice plan CONFIG --ranks 32` prints the #SBATCH lines that fit your problem.
#SBATCH --job-name=bseslice
#SBATCH --nodes=1
#SBATCH --ntasks=32
#SBATCH --time=01:00:00

set -euo pipefail
# module load openmpi scalapack openblas netcdf

mpirun -n "$SLURM_NTASKS" "${BSESLICE:-bseslice}" solve "$@"
