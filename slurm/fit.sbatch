#!/bin/bash
# One fit. The arguments are those of `exageo fit`:
#
#   sbatch --nodes=2 --ntasks-per-node=32 slurm/fit.sbatch data.nc --var q@850 -o fit.json
#
# Two minutes before the job's end, the fit saves its best result and ends with status 3.
#SBATCH --job-name=exageo-fit
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120

exec srun --kill-on-bad-exit --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" \
    "${EXAGEO:-exageo}" fit "$@"
