#!/usr/bin/env bash
# Submit a Slurm job for each participant, and then the group job.
# Copy this file, set the lines under "Settings", and run it on the login node:
#     bash slurm.sh BIDS_DIR OUTPUT_DIR [options, such as --config study.toml]
# Running it again redoes only what is not finished.
set -euo pipefail
bids=$(realpath "${1:?give BIDS_DIR and OUTPUT_DIR}")
out=$(realpath -m "${2:?give OUTPUT_DIR}")
shift 2

# Settings
app=(bids_autoreject)
# app=(apptainer run --bind "$bids:$bids:ro" --bind "$out" --bind "$PWD" "$PWD/bids_autoreject.sif")
resources=(--cpus-per-task=2 --mem=4G --time=00:30:00)
at_once=50
fetch=${FETCH:-no} # yes: DataLad gets a participant's files before their job, and drops them after

# The options go to both levels, but for those that would be idle or wrong at one of them.
for_participant=() for_group=() asked=() option=
for word; do
    if [[ $word == --* || $word == -v ]]; then option=${word%%=*} && option=${option//_/-}; fi
    case $option in
        --participant-label | --subject-label)
            for_group+=("$word")
            if [[ $word != --* || $word == *=* ]]; then asked+=("${word#*=}"); fi ;;
        --export | --corrections | --overwrite | --stop-on-first-crash) for_participant+=("$word") ;;
        *) for_participant+=("$word") for_group+=("$word") ;;
    esac
done

mkdir -p "$out" slurm-logs
# The list is fixed now, so that a change to the dataset cannot shift the tasks' participants.
labels=$(realpath "$(mktemp slurm-logs/participants.XXXXXX)")
if [ ${#asked[@]} -gt 0 ]; then
    for word in "${asked[@]}"; do
        if [ -f "$word" ]; then tr -s ' \t\r' '\n' < "$word" && echo; else echo "$word"; fi
    done
else
    find -L "$bids" -mindepth 1 -maxdepth 4 -path "$bids/[!s]*" -prune -o -type d \
        \( -name eeg -o -name meg -o -name ieeg \) -printf '%P\n' | cut -d/ -f1 | sed -n '/^sub-/p'
fi | sed '/^$/d; /^sub-emptyroom$/d; s/^sub-//' | sort -u > "$labels"
[ -s "$labels" ] || { echo "$bids has no participant with M/EEG data." >&2; exit 18; }

# These two functions run on the nodes.
level() {
    # Apptainer and Singularity bind /tmp, but not the TMPDIR that a site gives each job.
    if [ -d "${TMPDIR:-}" ]; then
        export APPTAINER_BIND=${APPTAINER_BIND:+$APPTAINER_BIND,}$TMPDIR
        export SINGULARITY_BIND=$APPTAINER_BIND
    fi
    "${app[@]}" "$bids" "$out" "$@"
}

clean() {
    local label=$1 inputs=$labels.$1.inputs shared=${labels%/*}/shared-inputs status=0
    local cpus=${SLURM_CPUS_PER_TASK:-${SLURM_CPUS_ON_NODE:-1}}
    local words=(participant ${for_participant[@]+"${for_participant[@]}"}
        --nprocs "$cpus" --participant-label "$label")
    if [ "$fetch" = yes ]; then
        level "${words[@]}" --dry-run --list-inputs "$inputs" || return
        # Every job reads a few of the first participants' files, so those are never dropped.
        { flock 9; grep -v "^sub-$label/" "$inputs" >&9; } 9>> "$shared"
        xargs -r -d '\n' datalad -C "$bids" get -- < "$inputs"
    fi
    level "${words[@]}" || status=$?
    if [ "$fetch" = yes ]; then
        # The tables stay too: they are small, and the group level holds the results against them.
        { flock 9; grep "^sub-$label/" "$inputs" | grep -v '\.tsv$\|\.json$' | grep -vxFf "$shared" |
            xargs -r -d '\n' datalad -C "$bids" drop --; } 9>> "$shared"
    fi
    return "$status"
}

# Submit a job that runs this command. It waits for the job before it, however that ends.
after=
submit() {
    local command=$1 id
    shift
    id=$(sbatch --parsable "${resources[@]}" ${after:+"--dependency=afterany:$after"} "$@" <<END
#!/usr/bin/env bash
$(declare -p bids out app fetch labels for_participant for_group; declare -f level clean)
$command
END
    )
    after=${id%%;*}
    echo "Submitted job $after"
}

# An array's indices must be below MaxArraySize, so a larger study takes several, one after another.
limit=$(scontrol show config 2> /dev/null | sed -n 's/^MaxArraySize *= *//p') || true
most=$((${limit:-1001} - 1))
total=$(wc -l < "$labels")
for ((before = 0; before < total; before += most)); do
    submit "clean \"\$(sed -n \"\$((SLURM_ARRAY_TASK_ID + $before))p\" \"\$labels\")\"" \
        --job-name=autoreject --output=slurm-logs/%A_%a.log \
        --array="1-$((total - before < most ? total - before : most))%$at_once"
done
# The group's report is also where the failures are listed.
submit 'level group ${for_group[@]+"${for_group[@]}"}' \
    --job-name=autoreject-group --output=slurm-logs/%j_group.log
