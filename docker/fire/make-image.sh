#!/usr/bin/env bash
# Turn a container's file system into FIRE's chroot image. Run it as root. Not tried on a scanner.
#   docker export CONTAINER | sudo docker/fire/make-image.sh mrs-streamer.img
set -euo pipefail

image=${1:?usage: docker export CONTAINER | $0 FILE.img}
[[ $EUID == 0 ]] || { echo "error: run this as root, to keep the files' owners" >&2; exit 1; }
[[ ! -e $image ]] || { echo "error: $image exists" >&2; exit 1; }
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT

tar -x --numeric-owner -C "$root" --exclude='./dev/*' --exclude='dev/*'
install -m 755 "$(dirname "$0")/start.sh" "$root/opt/mrs-streamer/start-fire.sh"
mkdir -p "$root/tmp/share" "$root/dev"
# A container is given its devices; a chroot is not.
mknod -m 666 "$root/dev/null" c 1 3
mknod -m 666 "$root/dev/urandom" c 1 9
chmod 755 "$root"

# A fifth more for the file system itself, and room for the cache of simulated bases.
size_mb=$(($(du -sm "$root" | cut -f1) * 6 / 5 + 256))
mke2fs -q -t ext3 -d "$root" "$image" "${size_mb}M" >/dev/null
echo "Wrote $image ($size_mb MiB)"
