"""How soon does each alert follow its fault, does any come without one, and at what cost?"""

import argparse
import time
from itertools import islice

import numpy as np

from gadgets.core.messages import Role
from gadgets.parsing.validation import Origin
from gadgets.transients.alerts import AlertSettings, RaiseAlerts
from gadgets.transients.estimates import Alert
from streamer.processing.chain import CONFIG_DIR, parse_chain
from streamer.processing.pipeline import Pipeline
from streamer.sources.virtual import VirtualScan, load_protocol

PROTOCOLS = sorted(path.stem for path in (CONFIG_DIR / "virtual").glob("*.yaml"))
FAULTS = {
    "shim": "shim",
    "suppression": "suppression",
    "lipid": "lipid",
    "dead-channel": "coil",
    "deaf-channel": "coil",
    "motion": "motion",
    "jump": "motion",
}
"""Each fault of the virtual scanner, and the kind of alert that it should raise."""


def pipeline_for(scan, gadgets="sort, combine, register, average, alerts"):
    return Pipeline(parse_chain(f"gadgets: [{gadgets}]", "alerts", Origin()), scan)


def faulty(protocol, fault, onset, seed=0, **changes):
    if fault == "motion":
        changes["motion_at"] = [onset, onset + 1, onset + 3]
    elif fault == "jump":
        changes["jumps_hz"] = {onset: 0.1 * load_protocol(protocol).spectrometer_mhz}
    else:
        changes |= {"fault": fault, "fault_at": onset}
    return VirtualScan(load_protocol(protocol, {"channels": 4, **changes}), seed)


def alerts_of(scan, readouts, transients=None):
    """Each alert, with the number (from 0) of the transient that had last been sent."""
    pipeline, sent, alerts = pipeline_for(scan), -1, []
    for readout in readouts:
        sent += readout.role is None
        if sent == transients:
            break
        alerts += [(sent, each) for each in pipeline.push(readout) if isinstance(each, Alert)]
    return alerts


def delays(protocol, fault, onset, seeds):
    """Transients from the onset to the right alert, and the other kinds that came with it."""
    found, others = [], set()
    for seed in range(seeds):
        scan = faulty(protocol, fault, onset and onset + seed, seed)
        start = onset and onset + seed
        alerts = alerts_of(scan.info, scan.readouts(), start + 17)
        right = [sent for sent, alert in alerts if alert.kind == FAULTS[fault]]
        found.append(max(right[0] - start, 0) if right else np.inf)
        others |= {alert.kind for _, alert in alerts} - {FAULTS[fault]}
    return found, others


def cost_ms():
    """The gadget's CPU time for each transient of the 32-channel protocol."""
    scan = VirtualScan(load_protocol("naag-7t"))
    pipeline = pipeline_for(scan.info, "sort, combine, register, average")
    gadget, times = RaiseAlerts(AlertSettings(), scan.info), []
    for readout in islice(scan.readouts(), 100):
        messages, start = pipeline.push(readout), time.thread_time()
        for message in messages:
            list(gadget.process(message))
        if readout.role not in (Role.NOISE, Role.WATER):
            times.append(1e3 * (time.thread_time() - start))
    return np.array(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("protocols", nargs="*", default=PROTOCOLS)
    arguments = parser.parse_args()
    for protocol in arguments.protocols:
        clean = load_protocol(protocol, {"channels": 4})
        scans = [VirtualScan(clean, seed) for seed in range(arguments.seeds)]
        false = [alert.text for each in scans for _, alert in alerts_of(each.info, each.readouts())]
        print(f"{protocol}: {len(false)} alerts in {len(scans)} clean scans", *false, sep="\n  ")
        for fault in FAULTS:
            for onset in (0, 18)[fault == "jump" :]:
                found, others = delays(protocol, fault, onset, arguments.seeds)
                print(
                    f"  {fault:13} {'mid-scan' if onset else 'start':9}"
                    f" delays {' '.join(f'{each:3g}' for each in found)}  {' '.join(others)}"
                )
    times = cost_ms()
    print(f"ms a transient: median {np.median(times):.3f}, mean {times.mean():.3f}")


if __name__ == "__main__":
    main()
