#!/usr/bin/env bash
# Build the real Dockerfile without Docker or an image registry, then try what it made.
#   sudo docker/check.sh [WORK_FOLDER]
# It needs Debian with buildah, debootstrap, e2fsprogs, iproute2 and procps, and takes the mirror,
# the pip index and the certificates from this machine
# (or DEBIAN_MIRROR, PIP_INDEX_URL and PIP_CERT).
# A work folder that is given is kept, and its base is used again.
set -euo pipefail
work=$(realpath -m "${1:-$(mktemp -d)}")
[[ $# -gt 0 ]] || trap 'rm -rf --one-file-system "$work"' EXIT
cd "$(dirname "$0")/.."

fail() { echo "error: $*" >&2; exit 1; }
[[ $EUID == 0 ]] || fail "run this as root"
for tool in buildah debootstrap mke2fs ip pgrep; do
    command -v $tool >/dev/null || fail "apt-get install buildah debootstrap e2fsprogs iproute2 procps"
done

SUITE=bookworm
export STORAGE_DRIVER=vfs BUILDAH_ISOLATION=chroot BUILDAH_FORMAT=docker # OCI has no health check.
export CONTAINERS_STORAGE_CONF=$work/storage.conf TMPDIR=$work/tmp
mkdir -p "$work/tmp" "$work/host"
printf '[storage]\ndriver = "vfs"\ngraphroot = "%s"\nrunroot = "%s"\n' \
    "$work/storage" "$work/run" >"$CONTAINERS_STORAGE_CONF"

# step TITLE COMMAND...: the command's output is shown only if it fails.
step() {
    echo "$1"
    "${@:2}" >"$work/step.log" 2>&1 || { tail -40 "$work/step.log"; fail "that step failed"; }
}

# These files are mounted while the image is built, so none of them is in it.
describe_host() {
    # shellcheck disable=SC2016 # Apt fills this in.
    mirror=${DEBIAN_MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)}
    [[ $mirror ]] || fail "no Debian mirror is known: run apt-get update, or set DEBIAN_MIRROR"
    echo "deb $mirror $SUITE main" >"$work/host/sources.list"
    cp -L "${PIP_CERT:-${SSL_CERT_FILE:-/etc/ssl/certs/ca-certificates.crt}}" "$work/host/ca.crt"
    {
        apt-config dump | grep -E '^Acquire::(https?::Proxy|Check-)' || true
        echo 'Acquire::https::CaInfo "/run/host/ca.crt";'
    } >"$work/host/apt.conf"
    {
        printf '[global]\ncert = /run/host/ca.crt\n'
        [[ -z ${PIP_INDEX_URL:-} ]] || echo "index-url = $PIP_INDEX_URL"
        { python3 -m pip config list 2>/dev/null || true; } |
            sed -nE "s/^[^.]+\.(index-url|proxy|trusted-host)='(.*)'$/\1 = \2/p"
    } | awk '!seen[$1]++' >"$work/host/pip.conf"
}

# As Debian's slim image: the minimal system without its manuals, translations and package lists.
make_base() (
    root=$work/base
    debootstrap --variant=minbase $SUITE "$root" "$mirror" || exit
    rm -rf "$root"/usr/share/{doc,info,locale,man}/* "$root"/var/{cache/apt,lib/apt/lists,log}/*
    for file in apt/sources.list hostname resolv.conf; do : >"$root/etc/$file"; done
    container=$(buildah from scratch) &&
        buildah add "$container" "$root" / &&
        buildah config --env PATH=/usr/sbin:/usr/bin:/sbin:/bin "$container" &&
        buildah commit --rm "$container" localhost/base
)

build() {
    buildah build --pull-never -f docker/Dockerfile --build-arg BASE=localhost/base \
        -v "$work/host:/run/host:ro" \
        -v "$work/host/sources.list:/etc/apt/sources.list:ro" \
        -v "$work/host/apt.conf:/etc/apt/apt.conf:ro" \
        -v "$work/host/pip.conf:/etc/pip.conf:ro" -t localhost/mrs-streamer .
}

describe_host
buildah inspect --type image localhost/base >/dev/null 2>&1 || step "Making the base" make_base
step "Building the image" build

# Nothing but loopback in there, and whatever the trial starts or mounts ends with it.
unshare --net --pid --mount-proc --kill-child docker/trial.sh "$work"
