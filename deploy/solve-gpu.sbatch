#!/usr/bin/env bash
# A solve on the GPUs of one node: sbatch deploy/solve-gpu.sbatch DATA.zarr RESULT.am24 ...
# Tested only as far as a machine without a GPU allows.
#SBATCH --job-name=am24
#SBATCH --gres=gpu:4
#SBATCH --cpus-per-task=16
#SBATCH --mem=128G
#SBATCH --time=01:00:00
set -euo pipefail

# Others may share the node, loopback included, hence --tls.
exec am24 solve "$1" --cluster cuda --device cuda --tls \
  --output "$2" --checkpoint "$2.checkpoint" "${@:3}"
