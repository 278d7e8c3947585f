#!/bin/bash
# A fit that is longer than the queue allows. When it is stopped, it goes back into the queue, and
# resumes from its checkpoint. The arguments are those of `exageo fit`, and must include -o:
#
#   sbatch --ntasks=64 slurm/requeue.sbatch data.nc --var q@850 -o fit.json
#
#SBATCH --job-name=exageo-fit
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# The fit says so when it was stopped. One that ran out of iterations also ends with status 3,
# and would only do the same again.
set -o pipefail
log=$(mktemp)
trap 'rm -f "$log"' EXIT
srun --kill-on-bad-exit --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" \
    "${EXAGEO:-exageo}" fit --resume "$@" 2>&1 | tee "$log"
status=$?
if ((status && ${SLURM_RESTART_COUNT:-0} < ${MOST_RESTARTS:-20})) &&
    grep -q '^exageo: warning: the fit was stopped' "$log"; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
