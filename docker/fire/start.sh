#!/bin/sh
# FIRE runs this inside the chroot, with the path of a log file. Not tried on a scanner.
set -euf

log=${1:-/tmp/share/log/mrs-streamer.log}
site=/tmp/share/mrs-streamer
mkdir -p "$(dirname "$log")" "$site/config"
exec >>"$log" 2>&1

export PATH=/opt/mrs-streamer/bin:/usr/bin:/bin MRS_STREAMER_CACHE=/opt/mrs-streamer/bases HOME=/tmp
unset PYTHONHOME PYTHONPATH LD_LIBRARY_PATH LD_PRELOAD # These would be the scanner's own.

# More options of `serve`. The file is edited on Windows, so it may have a BOM and CRLF.
options=
if [ -f "$site/options.txt" ]; then
    options=$(LC_ALL=C sed 's/^\xef\xbb\xbf//; s/\r$//; s/#.*//' "$site/options.txt")
fi

# shellcheck disable=SC2086 # One word for each option.
exec mrs-streamer serve --host 0.0.0.0 --output "$site/results" --config-dir "$site/config" $options
