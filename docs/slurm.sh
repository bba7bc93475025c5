#!/usr/bin/env bash
# Submit a Slurm job array with a participant to each task, and then the group job.
# Copy this file, set the three lines below, and run it on the login node:
#     bash slurm.sh BIDS_DIR OUTPUT_DIR [options for the participant level]
# Running it again redoes only what is not finished.
set -euo pipefail
bids=$(realpath "${1:?give BIDS_DIR and OUTPUT_DIR}")
out=$(realpath -m "${2:?give OUTPUT_DIR}")
shift 2

app=(bids_autoreject)
# app=(apptainer run --bind "$bids:$bids:ro" --bind "$out" "$PWD/bids_autoreject.sif")
resources=(--cpus-per-task=2 --mem=4G --time=00:30:00)
at_once=50

mkdir -p "$out" slurm-logs
# The list is fixed now, so that a change to the dataset cannot shift the tasks' participants.
labels=$(realpath "$(mktemp slurm-logs/participants.XXXXXX)")
find -L "$bids" -mindepth 1 -maxdepth 4 -path "$bids/[!s]*" -prune -o -type d \
    \( -name eeg -o -name meg -o -name ieeg \) -printf '%P\n' |
    cut -d/ -f1 | sed -n '/^sub-emptyroom$/d; s/^sub-//p' | sort -u > "$labels"
[ -s "$labels" ] || { echo "$bids has no participant with M/EEG data." >&2; exit 18; }

array=$(sbatch --parsable --job-name=autoreject "${resources[@]}" \
    --array="1-$(wc -l < "$labels")%$at_once" --output=slurm-logs/%A_%a.log <<END
#!/usr/bin/env bash
exec $(printf '%q ' "${app[@]}" "$bids" "$out" participant "$@") --nprocs "\${SLURM_CPUS_PER_TASK:-\${SLURM_CPUS_ON_NODE:-1}}" \
    --participant-label "\$(sed -n "\${SLURM_ARRAY_TASK_ID}p" $(printf %q "$labels"))"
END
)
# afterany: the group report is also where the failures are listed.
sbatch --job-name=autoreject-group --dependency="afterany:${array%%;*}" "${resources[@]}" \
    --output=slurm-logs/%j_group.log <<END
#!/usr/bin/env bash
exec $(printf '%q ' "${app[@]}" "$bids" "$out" group)
END
