#!/bin/bash
# Several models side by side, one to each task of an array. MODELS names presets or model files,
# and the arguments are the rest of `exageo fit`:
#
#   MODELS="gneiting advection lmc" sbatch --array=0-2 --ntasks=16 slurm/models.sbatch data.csv
#   exageo compare fit-*.json
#
#SBATCH --job-name=exageo-models
#SBATCH --array=0-3
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120

read -ra models <<<"${MODELS:-gneiting frozen advection multi-advection}"
model=${models[SLURM_ARRAY_TASK_ID]:?--array is longer than MODELS}
name=${model##*/}
exec srun --kill-on-bad-exit --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" \
    "${EXAGEO:-exageo}" fit --model "$model" -o "fit-${name%.*}.json" --resume "$@"
