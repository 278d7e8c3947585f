#!/bin/bash
# Strong scaling: the same matrix on 1, 2, 4, ... ranks.
# Submit it from the checkout, whose benchmarks it runs. Further arguments go to the benchmark:
#
#   sbatch --nodes=4 --ntasks-per-node=32 --exclusive slurm/strong-scaling.sbatch
#
#SBATCH --job-name=exageo-strong
#SBATCH --time=01:00:00

ranks=()
for ((count = 1; count < SLURM_NTASKS; count *= 2)); do ranks+=("$count"); done
exec "${PYTHON:-.venv/bin/python}" -m benchmarks.scaling --n "${N:-20000}" \
    --ranks "${ranks[@]}" "$SLURM_NTASKS" --threads "${SLURM_CPUS_PER_TASK:-1}" \
    --launcher srun --output "scaling-strong-$SLURM_JOB_ID" "$@"
