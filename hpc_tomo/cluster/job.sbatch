#!/usr/bin/env bash
# Run a job under Slurm. Warned that time is short, it checkpoints and requeues itself.
#
#   sbatch [sizes] job.sbatch JOB OUTPUT COMMAND...
#
# COMMAND is how to start hpc-tomo: /path/to/.venv/bin/hpc-tomo, or apptainer exec IMAGE hpc-tomo. `hpc-tomo submit`
# fills all of this in, and sets HPC_TOMO_MODULES, _MPI, _PATIENCE and _RESUME from the site file and its options.
# As a site may keep the environment from its jobs, it also starts COMMAND with `env` and those settings.
#SBATCH --job-name=hpc-tomo
#SBATCH --requeue
#SBATCH --signal=B:USR1@600
#SBATCH --open-mode=append
set -o pipefail

(($# > 2)) || { echo "usage: sbatch job.sbatch JOB OUTPUT COMMAND..." >&2; exit 2; }
job=$1 output=$2
shift 2
readonly stopped=75 most_requeues=50 restarts=${SLURM_RESTART_COUNT:-0}

for word; do
    if [[ $word =~ ^HPC_TOMO_(MODULES|MPI|PATIENCE|RESUME)= ]]; then declare "$word"; fi
done
# After sbatch --export=NONE, srun would keep from the ranks what the modules set.
export SLURM_EXPORT_ENV=ALL

if [[ $HPC_TOMO_MODULES ]]; then
    # shellcheck source=/dev/null
    type module &>/dev/null || source /etc/profile
    read -ra modules <<<"$HPC_TOMO_MODULES"
    module load "${modules[@]}" || exit 2
fi

resume=()
if ((restarts)) || [[ $HPC_TOMO_RESUME ]]; then resume=(--resume); fi

checkpoints() { find -H "$output/checkpoints" -name '*.h5' -printf '%T@ %p\n' 2>/dev/null | sort; }
before=$(checkpoints)

warned=""
trap 'warned=$SECONDS; scancel --signal=USR1 "$SLURM_JOB_ID"' USR1
srun --kill-on-bad-exit ${HPC_TOMO_MPI:+"--mpi=$HPC_TOMO_MPI"} "$@" run --output "$output" "${resume[@]}" -- "$job" &
step=$!

# If the next checkpoint is further off than the time that is left, go back to the last one.
patience=${HPC_TOMO_PATIENCE:-480}
while kill -0 $step 2>/dev/null && ! { [[ $warned ]] && ((SECONDS - warned >= patience)); }; do sleep 1; done
if kill -0 $step 2>/dev/null; then status=$stopped; else wait $step; status=$?; fi

if ((status == stopped)) || { [[ $warned ]] && ((status != 0 && status != 2)); }; then
    if [[ $(checkpoints) == "$before" ]]; then
        echo "hpc-tomo: this turn's time was too short to reach a checkpoint, so the job is not requeued. In the site" \
            "file, raise most_hours or set sbatch = [\"--time=MINUTES\"]; or raise --ranks. Then submit it with --resume" >&2
        status=1
    elif ((restarts < most_requeues)); then
        echo "hpc-tomo: requeuing job $SLURM_JOB_ID to carry on from its checkpoint"
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "hpc-tomo: not finished after $most_requeues requeues; submit it again with --resume and more time" >&2
    fi
fi
exit "$status"
