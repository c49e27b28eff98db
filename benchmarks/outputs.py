"""What the picture, the result files and the report cost, for the paper's 7 T protocol."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from streamer.outputs.console import console_images, warm_up
from streamer.outputs.files import write_results
from streamer.outputs.report import write_report
from streamer.processing.chain import load_chain
from streamer.processing.pipeline import run_chain
from streamer.processing.result import Result
from streamer.sources.virtual import Protocol, VirtualScan
from streamer.wire.encoder import encode

SCANS = 7
REPORT_IMPORT = """
import time, streamer.outputs.console, streamer.outputs.files
start = time.process_time()
import streamer.outputs.report
print(time.process_time() - start)
"""


def cpu_ms(work: Callable[..., object], *arguments: object) -> float:
    start = time.process_time()
    work(*arguments)
    return 1000 * (time.process_time() - start)


def reply(result: Result, folder: Path) -> list[bytes]:
    return [encode(image) for image in console_images(result)]


def main() -> None:
    print(f"{'warm-up':<32}{cpu_ms(warm_up):8.1f} ms")
    child = subprocess.run([sys.executable, "-c", REPORT_IMPORT], capture_output=True, check=True)
    print(f"{'imports of the report':<32}{1000 * float(child.stdout):8.1f} ms")
    print(f"{'CPU ms':<32}{'first':>8}{'median':>8}")
    steps = {"images, encoded": reply, "result files": write_results, "report": write_report}
    for chain in ("naag-7t", "svs"):
        # Each scan has new numbers, so that no cache of whole lines of text flatters the picture.
        scans = [VirtualScan(Protocol(channels=4), seed) for seed in range(SCANS)]
        results = [run_chain(load_chain(chain), scan.info, scan.readouts()) for scan in scans]
        for name, step in steps.items():
            with tempfile.TemporaryDirectory() as folder:
                times = [cpu_ms(step, result, Path(folder)) for result in results]
            print(f"{f'{chain}: {name}':<32}{times[0]:8.1f}{statistics.median(times):8.1f}")


if __name__ == "__main__":
    main()
