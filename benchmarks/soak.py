"""Do 500 scans in a row leak memory, threads or descriptors?

One scan in ten is cut off inside a transient, and one in ten names no chain that exists.
"""

import json
import sys
import time
from collections import Counter

from benchmarks.serving import served
from streamer.sources.virtual import Protocol, VirtualScan
from streamer.wire.encoder import encode
from streamer.wire.messages import ConfigName
from streamer.wire.readouts import scan_messages


def main(scans: int = 500) -> None:
    scan = VirtualScan(Protocol(channels=4, transients=8, water_scans=2, points=1024))
    body = b"".join(map(encode, scan_messages(scan.info, scan.readouts())))
    whole = encode(ConfigName("naag-7t")) + body
    streams = [*[whole] * 8, whole[:-50_000], encode(ConfigName("nothing")) + body]
    print(f"{'scans':>6}{'memory, MB':>12}{'threads':>9}{'descriptors':>13}")
    with served("--no-reports") as server:
        for count in range(1, scans + 1):
            server.send([streams[count % len(streams)]])
            if count == 10 or count % (scans // 5) == 0:
                time.sleep(1)  # The recording is flushed after the client has gone.
                memory_mb, threads = server.status("VmRSS") / 1e3, server.status("Threads")
                print(f"{count:6}{memory_mb:12.1f}{threads:9}{server.descriptors:13}", flush=True)
        results = server.folder.glob("*/result.json")
        print(dict(Counter(json.loads(path.read_text())["status"] for path in results)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
