# Sourced by the scripts here: strict mode, a scratch folder, and helpers.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
bin=$PWD/.venv/bin
apt_lock=${TMPDIR:-/tmp}/bids_autoreject-apt.lock
scratch=$(mktemp -d)
chmod 755 "$scratch"
stop() { :; }
trap 'stop; rm -rf "$scratch"' EXIT

fail() {
    echo "$0: $*" >&2
    exit 1
}

# Install those of these Debian packages that are missing. Scripts that run at once take turns.
need_packages() (
    exec 9> "$apt_lock"
    flock 9
    if [ "$(dpkg-query -W -f '${Status}\n' "$@" 2>/dev/null | grep -c 'ok installed')" != $# ]; then
        apt-get update -qq 9>&-
        DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@" > /dev/null 9>&-
    fi
)

write_demo_dataset() {
    make -s install
    "$bin/bids_autoreject" --demo "$scratch" --dry-run > /dev/null
}

# Both levels have left the demo's results in this folder.
check_demo_results() {
    [ "$(find "$1" -name '*_epo.fif' | wc -l)" = 8 ] || fail "expected 8 epochs files in $1"
    [ "$(grep -c finished "$1/runs.tsv")" = 8 ] || fail "expected 8 finished runs in $1/runs.tsv"
    [ -s "$1/group.html" ] || fail "no group report in $1"
}

# Make an environment of conda-forge's packages: in this folder, with these words for micromamba.
conda_environment() {
    command -v micromamba > /dev/null || fail "micromamba must be on the PATH"
    micromamba create --quiet --yes --channel conda-forge --prefix "$@"
}

# Build the wheels, unless those in dist/ are newer than every source.
need_wheels() {
    local wheel=(dist/*win_amd64.whl) # the last to be built
    if [ ! -e "${wheel[0]}" ] || [ -n "$(git ls-files -z | find -files0-from - -newer "${wheel[0]}")" ]; then
        make -s wheels > /dev/null 2> "$scratch/log" || fail "$(cat "$scratch/log")"
    fi
}

# Install the wheel with this tag, and all that it needs, into a folder for another platform's Python.
install_for() {
    local tag=$1 platform=$2 folder=$3
    need_wheels
    make -s .venv/.development
    local install=("$bin/uv" pip install --quiet --compile-bytecode --python "$bin/python"
        --python-version 3.11 --python-platform "$platform" --target "$folder")
    "${install[@]}" --no-deps -r requirements.lock
    "${install[@]}" --constraint requirements-dev.lock dist/*"$tag".whl "${@:4}"
}

# The demo's results in this folder are those of this machine, from the dataset beside them.
check_same_decisions() {
    check_demo_results "$1/derivatives"
    "$bin/bids_autoreject" "$1/bids" "$scratch/here" participant --overwrite --preset auto "${@:2}" 2> /dev/null
    "$bin/python" -m ci.same_decisions "$scratch/here" "$1/derivatives"
}

# Put a minimal Debian in this folder, from the mirror that apt uses. Further words go to debootstrap.
debian_root() {
    local mirror
    mirror=$(flock "$apt_lock" apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sort -u | tail -n 1)
    debootstrap --variant=minbase "${@:2}" bookworm "$1" $mirror > "$scratch/log" || fail "$(tail "$scratch/log")"
}
