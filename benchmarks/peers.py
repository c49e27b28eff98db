"""How quick are we beside suspect and mrsandbox, in one run, and how accurate meanwhile?

    python -m benchmarks.peers [--only NAME ...]

The unit is suspect's time for coil combination and RATS on the 7 T scan, taken anew beside each
row. A wait runs from the first byte of the last transient to the server's close. `release` has
the other chains, and whole commands.
"""

import argparse
import compileall
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import numpy as np

import gadgets
import streamer
from benchmarks import fitting_challenge as challenge
from benchmarks.release import TR_S, error_of, stream_of
from benchmarks.rivals import mrsandbox_glutamate, suspect_rats, timed
from benchmarks.serving import Served, served
from gadgets.core.axes import time_axis_s, voigt_decay
from gadgets.core.messages import Tracked
from gadgets.parsing.validation import Origin
from gadgets.spins.pulses import shaped
from gadgets.spins.sequences import Slices, press
from gadgets.spins.shapes import Shape
from gadgets.spins.simulate import simulate
from streamer.processing.chain import Chain, named_chain, parse_chain
from streamer.processing.pipeline import Pipeline
from streamer.server.memory import tune_heap
from streamer.sources.virtual import Protocol, VirtualScan
from streamer.wire.decoder import Decoder
from streamer.wire.encoder import encode
from streamer.wire.readouts import from_readout, to_readout

ONLINE = "gadgets: [sort, combine, register, average]"


@dataclass(frozen=True)
class Row:
    name: str
    value: float
    limit: float | None
    accuracy: str = ""
    unit: str = "ms"

    def __str__(self) -> str:
        limit = "" if self.limit is None else f"{self.limit:.4g}"
        met = "" if self.limit is None else "met" if self.value <= self.limit else "MISSED"
        return f"{self.name:48}{self.value:8.4g} {self.unit:3}{limit:>7} {met:7}{self.accuracy}"


def difference_percent(fid: np.ndarray, other: np.ndarray, dwell_s: float) -> float:
    """RMS, after a complex scale and a delay: programs differ on where a pulse's centre lies."""
    spectrum, wanted = np.fft.fft(fid), np.fft.fft(other)
    delays_s = np.linspace(-1e-4, 1e-4, 201)[:, None]
    delayed = spectrum * np.exp(2j * np.pi * np.fft.fftfreq(len(fid), dwell_s) * delays_s)
    cosine = (
        np.abs(delayed @ wanted.conj()).max() / np.linalg.norm(spectrum) / np.linalg.norm(wanted)
    )
    return 100 * np.sqrt(1 - cosine**2)


class Comparison:
    """Each public method yields rows of the table."""

    def __init__(self) -> None:
        self._scan = VirtualScan(Protocol())
        self._readouts = list(self._scan.readouts())
        self._stream = stream_of(self._scan, "naag-7t")

    def _unit_ms(self) -> float:
        return 1e3 * suspect_rats(self._scan, self._readouts)[0]

    def _in_turn(self, measure_ms: Callable[[], float], repeats: int) -> tuple[float, float]:
        """The medians of a time and of the unit, taken by turns, as a machine's speed drifts."""
        units_ms, times_ms = [self._unit_ms()], []
        for _ in range(repeats):
            times_ms.append(measure_ms())
            units_ms.append(self._unit_ms())
        return float(np.median(times_ms)), float(np.median(units_ms))

    def _frequency_error(self, frequency_hz: list[float] | np.ndarray) -> str:
        return f"frequency {np.std(frequency_hz - self._scan.frequency_hz):.2f} Hz RMS"

    def suspect(self) -> Iterator[Row]:
        seconds, frequency_hz = suspect_rats(self._scan, self._readouts)
        unit_ms = np.median([1e3 * seconds, self._unit_ms(), self._unit_ms()])
        yield Row(
            "suspect: combination and RATS", unit_ms, None, self._frequency_error(frequency_hz)
        )

    def wait(self) -> Iterator[Row]:
        with served() as server:
            server.send(self._stream)  # This fills the cache.
            wait_ms, unit_ms = self._in_turn(partial(server.wait_ms, self._stream, TR_S, 16), 5)
            result = server.latest_result()
        error = self._frequency_error([each["frequency_hz"] for each in result["transients"]])
        accuracy = f"{error_of(result, self._scan)}, {error}"
        yield Row("Wait, naag-7t", wait_ms, unit_ms / 43, accuracy)

    def transient(self) -> Iterator[Row]:
        tune_heap()  # As the server does.
        times_ms, live_hz = self._work_ms(parse_chain(ONLINE, "benchmark", Origin()))
        error = "live " + self._frequency_error(live_hz[:128])
        yield Row(
            "Decode, register, combine: transients 1-128", np.median(times_ms[:128]), 1, error
        )
        yield Row("The same, transients 1153-1280", np.median(times_ms[-128:]), 1)
        times_ms, _ = self._work_ms(named_chain("naag-7t"))
        yield Row("The whole chain, with alerts: 1-128", np.median(times_ms[:128]), None)

    def _work_ms(self, chain: Chain) -> tuple[np.ndarray, list[float]]:
        """For each of 1280 transients, its median time in five scans; and the live offsets."""
        scan = [(each.role, encode(from_readout(each))) for each in self._readouts]
        scan += islice(cycle([each for each in scan if each[0] is None]), 1280 - 128)
        runs = []
        for _ in range(5):
            pipeline, decoder = Pipeline(chain, self._scan.info), Decoder()
            time.sleep(1)  # The basis is made on another thread, once, and is no part of this.
            times_ms, live_hz = [], []
            for role, data in scan:
                start = time.perf_counter()
                (acquisition,) = decoder.feed(data)
                messages = pipeline.push(to_readout(acquisition))
                if role is None:
                    times_ms.append(1e3 * (time.perf_counter() - start))
                live_hz += [each.frequency_hz for each in messages if isinstance(each, Tracked)]
            runs.append(times_ms)
        return np.median(runs, axis=0), live_hz

    def fit(self) -> Iterator[Row]:
        if not challenge.FOLDER.is_dir():
            print("The cold fit is left out: ../shared/data is absent.")
            return
        rows = []
        for dataset, ratios in challenge.true_ratios().items():
            result = challenge.processed(dataset, challenge.OWN_BASIS)
            rows.append([*challenge.errors_percent(result, ratios), challenge.fit_cpu_ms(result)])
        *errors, fit_ms = np.median(np.abs(rows), axis=0)
        accuracy = f"mean of the median errors {np.mean(errors):.1f} %"
        yield Row("Cold fit, fitting challenge", fit_ms, self._unit_ms() / 10, accuracy)

    def scaling(self) -> Iterator[Row]:
        long = VirtualScan(Protocol(transients=1280, water_scans=80))
        fine = VirtualScan(Protocol(points=8192, bandwidth_hz=16000))
        with served() as server:
            usual_s = self._flood_s(server, self._stream)
            factor = self._flood_s(server, stream_of(long, "naag-7t"), 1) / usual_s / 10
            accuracy = error_of(server.latest_result(), long)
            yield Row("Time for 10 x the transients, over 10 x", factor, 1.2, accuracy, "")
            factor = self._flood_s(server, stream_of(fine, "naag-7t")) / usual_s / 4
            accuracy = error_of(server.latest_result(), fine)
            yield Row("Time for 4 x the points, over 4 x", factor, 1.2, accuracy, "")

    def _flood_s(self, server: Served, stream: list[bytes], repeats: int = 3) -> float:
        return timed(lambda: server.send(stream), repeats)[0]

    def simulation(self) -> Iterator[Row]:
        mhz, points, dwell_s = 297.2, 2048, 1 / 4000
        theirs, envelopes = mrsandbox_glutamate(mhz, points, dwell_s)
        first, second = (Shape("", tuple(rf / rf.max() + 0j), (1.0,) * len(rf)) for rf in envelopes)
        slices = Slices(shaped(first, 90, 0.0026), shaped(second, 180, 0.0052), 32)

        def ours() -> np.ndarray:
            lines = simulate("Glu", press(0.014, 0.016, slices), mhz)
            return lines.fid(points, dwell_s, mhz) * voigt_decay(time_axis_s(points, dwell_s), 4)

        (their_s, their_fid), (our_s, our_fid) = timed(theirs), timed(ours)
        accuracy = f"{difference_percent(our_fid, their_fid, dwell_s):.1f} % from mrsandbox"
        yield Row("mrsandbox: glutamate, shaped pulses", 1e3 * their_s, None)
        yield Row("Glutamate, the same pulses", 1e3 * our_s, 1e3 * their_s / 2, accuracy)


def main() -> None:
    names = [name for name in vars(Comparison) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MRS_STREAMER_CACHE"] = str(Path(folder, "cache"))
        for package in (gadgets, streamer):  # As an installation does.
            compileall.compile_dir(package.__path__[0], quiet=1)
        comparison = Comparison()
        print(f"{'':48}{'measured':>12}{'limit':>7} {'':7}accuracy")
        for name in arguments.only:
            for row in getattr(comparison, name)():
                print(row, flush=True)


if __name__ == "__main__":
    main()
