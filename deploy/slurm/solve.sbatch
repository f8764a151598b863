#!/bin/bash
# From the top of a clone, with the environment that holds mpdist[hpc] active:
#   sbatch deploy/slurm/solve.sbatch --jobs 4 MATRIX B --delta 0.1 --out RUN
# Shortly before its time is up, the driver writes a checkpoint. The same command carries on.
#SBATCH --job-name=mpdist
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

export DASK_CONFIG="${DASK_CONFIG:-$PWD/deploy/slurm/jobqueue.yaml}"
exec python deploy/slurm/solve.py "$@"
