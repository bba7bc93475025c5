# Sourced by the scripts here: strict mode, a scratch folder, and helpers.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
bin=$PWD/.venv/bin
scratch=$(mktemp -d)
chmod 755 "$scratch"
stop() { :; }
trap 'stop; rm -rf "$scratch"' EXIT

fail() {
    echo "$0: $*" >&2
    exit 1
}

# Install those of these Debian packages that are missing.
need_packages() {
    if [ "$(dpkg-query -W -f '${Status}\n' "$@" 2>/dev/null | grep -c 'ok installed')" != $# ]; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@" > /dev/null
    fi
}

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
