#!/bin/bash
# Weak scaling: N values on one rank, and as much of the matrix a rank on 2, 4, ... ranks.
# Submit it from the checkout, whose benchmarks it runs. Further arguments go to the benchmark:
#
#   sbatch --nodes=4 --ntasks-per-node=32 --exclusive slurm/weak-scaling.sbatch
#
#SBATCH --job-name=exageo-weak
#SBATCH --time=01:00:00

ranks=()
for ((count = 1; count < SLURM_NTASKS; count *= 2)); do ranks+=("$count"); done
exec "${PYTHON:-.venv/bin/python}" -m benchmarks.scaling --weak --n "${N:-10000}" \
    --ranks "${ranks[@]}" "$SLURM_NTASKS" --threads "${SLURM_CPUS_PER_TASK:-1}" \
    --launcher srun --output "scaling-weak-$SLURM_JOB_ID" "$@"
