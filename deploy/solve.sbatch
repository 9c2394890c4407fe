#!/usr/bin/env bash
# A solve as a batch job: sbatch deploy/solve.sbatch DATA.zarr RESULT.am24 --n-nonzero 20
# This job is the driver, and submits the workers' jobs as slurm.yaml describes them.
# If it is killed, submit it again: it goes on from its checkpoint.
#SBATCH --job-name=am24
#SBATCH --cpus-per-task=1
#SBATCH --mem=8G
#SBATCH --time=04:00:00
set -euo pipefail

# With exec, SLURM's signal reaches am24, which then cancels the workers' jobs.
exec am24 solve "$1" --cluster slurm --output "$2" --checkpoint "$2.checkpoint" "${@:3}"
