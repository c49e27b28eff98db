"""What does the server itself cost: to start, for each transient, and in memory?"""

import json
import socket
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.serving import served
from streamer.server.link import Link
from streamer.server.storage import Recording, Storage
from streamer.sources.virtual import Protocol, VirtualScan
from streamer.wire.decoder import Decoder
from streamer.wire.encoder import encode
from streamer.wire.messages import Acquisition, Close, ConfigName
from streamer.wire.readouts import role_of, scan_messages, to_readout


def receiving_ms(transient: bytes, record: bool, count: int = 200) -> float:
    """Median processor time to receive, perhaps record, and decode one transient."""
    with socket.create_server(("127.0.0.1", 0)) as listening, tempfile.TemporaryDirectory() as root:
        sender = socket.create_connection(listening.getsockname())
        link, decoder = Link(listening.accept()[0], 10), Decoder()
        recording = Recording(Storage(Path(root), None, False))
        recording.start()
        threading.Thread(target=lambda: [sender.sendall(transient) for _ in range(count)]).start()
        times = [time.thread_time()]
        while len(times) <= count:
            space = decoder.space()
            size = link.receive_into(space, 10) or 0
            if record:
                recording.write(space[:size])
            if isinstance(message := decoder.advance(size), Acquisition):
                to_readout(message)
                times.append(time.thread_time())
        sender.close()
        link.hang_up(0)
        recording.close()
    return 1e3 * float(np.median(np.diff(times)))


def main() -> None:
    scan = VirtualScan(Protocol(transients=32))
    header, *body = list(scan_messages(scan.info, scan.readouts()))[:-1]
    acquisitions = [each for each in body if isinstance(each, Acquisition)]
    references = [encode(each) for each in acquisitions if role_of(each)]
    transients = [encode(replace(each, flags=0)) for each in acquisitions if not role_of(each)]
    print(f"receive and decode 32 x 2048   {receiving_ms(transients[0], False):7.2f} ms")
    print(f"the same, and record it        {receiving_ms(transients[0], True):7.2f} ms")
    with served("--no-reports") as server:
        print(f"from start to listening        {server.listening_s:7.2f} s")
        print(f"from start to warmed up        {server.ready_s:7.2f} s")
        opening = [encode(ConfigName("naag-7t")), encode(header), *references]
        for repeats in (4, 40):
            start = time.perf_counter()
            server.send([*opening, *transients * repeats, encode(Close())])
            took_s, peak_mb = time.perf_counter() - start, server.status("VmHWM") / 1e3
            result = json.loads(max(server.folder.glob("*/result.json")).read_text())
            count = len(result["transients"])
            print(f"{count:4} transients without a pause{took_s:7.2f} s, peak {peak_mb:.0f} MB")


if __name__ == "__main__":
    main()
