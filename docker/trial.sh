#!/usr/bin/env bash
# The second half of check.sh, which runs it in network, process and mount namespaces of its own.
set -euo pipefail
work=$1/trial
rm -rf "$work"
mkdir -p "$work"/{results,other-results,share/mrs-streamer,packages,locked,fire}
chown 1000 "$work/results"
chown 4242 "$work/other-results"
ip link set lo up

fail() { echo "error: $*" >&2; tail -20 "$work/server.log" >&2; exit 1; }
config() { buildah inspect --type image --format "{{range .Docker.Config.$1}}{{.}} {{end}}" mrs-streamer; }
read -ra serve <<<"$(config Entrypoint) $(config Cmd)"
read -ra environment <<<"$(config Env)"
read -r _ health <<<"$(config Healthcheck.Test)"
container=$(buildah from --pull-never mrs-streamer)
root=$(buildah mount "$container")
run=(buildah run -v "$work/results:/results")
inside() { "${run[@]}" "$container" "$@"; }

# start COMMAND...: start a server, and time it until its port takes a connection.
start() {
    local began=${EPOCHREALTIME/[.,]/} deadline=$((SECONDS + 60))
    "$@" >"$work/server.log" 2>&1 &
    server=$!
    until (: </dev/tcp/127.0.0.1/9002) 2>/dev/null; do
        kill -0 $server 2>/dev/null || fail "the server ended at once"
        ((SECONDS < deadline)) || fail "the server does not listen"
        sleep 0.02
    done
    listen_ms=$(((${EPOCHREALTIME/[.,]/} - began) / 1000))
}

# scan TITLE RESULTS: send the virtual scan, check what it leaves, and stop the server.
scan() {
    inside mrs-streamer replay /tmp/scan.mrd --to 127.0.0.1:9002 >"$work/client.log" 2>&1 ||
        fail "$1: $(cat "$work/client.log")"
    for _ in {1..300}; do compgen -G "$2/*/report.html" >/dev/null || sleep 0.2; done
    compgen -G "$2/*/report.html" >/dev/null || fail "$1: no report was written"
    # Buildah answers SIGTERM by killing, so the signal goes to the server below it.
    local pid=$server
    while [[ $(<"/proc/$pid/comm") != mrs-streamer ]]; do pid=$(pgrep -oP "$pid"); done
    kill "$pid"
    wait $server || fail "$1: the server did not stop cleanly"
    inside python -c '
import json, sys
truth = json.load(open("/tmp/scan.truth.json"))["metabolites"]["tNAA"]["ratio_to_tcr"]
found = json.load(sys.stdin)["metabolites"]["tNAA"]["ratio_to_tcr"]
print(f"{sys.argv[1]:<32} listens in {sys.argv[2]:>4} ms; tNAA/tCr {found:.3f}, truth {truth:.3f}")
sys.exit(abs(found / truth - 1) > 0.1)
' "$1" "$listen_ms" <"$(echo "$2"/*/result.json)" || fail "$1: the result is wrong"
}

echo "Image: $(du -sm "$root" | cut -f1) MiB unpacked, $(du -sm "$root/opt" | cut -f1) of them in /opt"
: >"$work/server.log"
[[ $(inside id -u) != 0 ]] || fail "the image runs as root"
for file in etc/apt/sources.list etc/apt/apt.conf etc/pip.conf run/host/ca.crt; do
    [[ ! -s $root/$file ]] || fail "this machine's $file is in the image"
done
tar -cC "$root" . | TMPDIR=$work docker/fire/make-image.sh "$work/packages/mrs-streamer.img"
inside env MRS_STREAMER_CACHE=/tmp/cache mrs-streamer simulate /tmp/scan.mrd >/dev/null

# shellcheck disable=SC2086 # The health check is a command with its arguments.
{
    inside test -w /opt/mrs-streamer/bases || fail "new bases cannot be kept"
    bases=$(ls "$root"/opt/mrs-streamer/bases/*-Glu.lines) # One for each basis.
    ! inside $health 2>/dev/null || fail "the health check passes without a server"
    start "${run[@]}" "$container" "${serve[@]}"
    inside $health || fail "the health check fails"
    [[ -z $(ls "$work/results") ]] || fail "the health check left a folder"
    scan "Container" "$work/results"
    [[ $(ls "$root"/opt/mrs-streamer/bases/*-Glu.lines) == "$bases" ]] || fail "no basis was ready"
}

mount --bind "$root" "$work/locked"
mount -o remount,bind,ro "$work/locked"
mount --bind "$work/other-results" "$work/locked/results"
mount -t tmpfs tmpfs "$work/locked/tmp"
mount -t tmpfs tmpfs "$work/locked/dev"
cp -a /dev/null /dev/urandom "$work/locked/dev"
stranger=(chroot --userspec 4242:4242 "$work/locked" env -i "${environment[@]}")
[[ -z $("${stranger[@]}" find /opt ! -readable) ]] || fail "another user cannot read all of /opt"
start "${stranger[@]}" "${serve[@]}"
scan "Read-only, as another user" "$work/other-results"
umount -R "$work/locked"

mount -o loop -t ext3 "$work/packages/mrs-streamer.img" "$work/fire"
mount --bind "$work/share" "$work/fire/tmp/share"
printf '\xef\xbb\xbf--quota-gb 5\r\n# As Notepad saves it.\r\n' >"$work/share/mrs-streamer/options.txt"
start env -i "$(command -v chroot)" "$work/fire" /opt/mrs-streamer/start-fire.sh /tmp/share/log/fire.log
scan "FIRE chroot" "$work/share/mrs-streamer/results"
grep -q "Listening on" "$work/share/log/fire.log" || fail "FIRE's log is empty"

# OpenRecon's variants differ in user and label alone, which is not worth two more builds.
package() {
    buildah run --user root -v "$PWD/docker:/docker:ro" -v "$work/packages:/results" "$container" \
        python /docker/openrecon.py --vendor Trial "$@"
}
save() {
    buildah config "${@:2}" "$container"
    buildah commit -q "$container" "docker-archive:$work/packages/$1.tar:local/mrsstreamer:latest" >/dev/null
    package "$1" "$1.tar"
    rm "$work/packages/$1.tar"
}
inside find /tmp -mindepth 1 -delete
save va70 --user root
save va60 --label "$(package label)"
buildah rm "$container" >/dev/null
echo "All passed."
