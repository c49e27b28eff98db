"""The minimum reporting standards, MRSinMRS (Lin et al., NMR Biomed 2021)."""

import math
from collections.abc import Mapping
from typing import Any

from gadgets.basis.estimates import Bases
from gadgets.brain.estimates import Concentrations
from gadgets.brain.names import is_metabolite
from gadgets.brain.relaxation import MHZ_PER_TESLA
from gadgets.core.scan import ScanInfo
from gadgets.fitting.estimates import Fit
from gadgets.spectrum.estimates import Lineshape, Quality
from gadgets.transients.estimates import Combination, Registration
from streamer import __version__
from streamer.outputs import headline
from streamer.outputs.table import table_rows
from streamer.processing.result import Result

Answers = dict[str, str]
"""An empty answer is one that the data cannot give."""


def checklist(result: Result) -> dict[str, Answers]:
    """The four sections of the checklist."""
    scan = result.scan or ScanInfo(math.nan)
    return {
        "Hardware": _hardware(result, scan),
        "Acquisition": _acquisition(result, scan),
        "Data analysis": _analysis(result),
        "Data quality": _quality(result),
    }


def _hardware(result: Result, scan: ScanInfo) -> Answers:
    mhz, coils = scan.spectrometer_mhz, result.find(Combination)
    channels = len(coils.weights) if coils else 0
    return {
        "Field strength": f"{mhz / MHZ_PER_TESLA:.2f} T ({mhz:.3f} MHz)" if result.scan else "",
        "Manufacturer": scan.vendor,
        "Model and software version": _listed(scan.model, scan.software),
        "RF coils": f"1H, {channels} receive channels" if channels > 1 else "",
        "Additional hardware": "",
    }


def _acquisition(result: Result, scan: ScanInfo) -> Answers:
    voxel, spectrum, registration = scan.voxel, result.spectrum, result.find(Registration)
    times = {"TR": scan.repetition_time_s, "TE1": scan.te1_s, "TE2": scan.te2_s}
    times["TM"] = scan.mixing_time_s
    sampling = ""
    if spectrum:
        conditions, points = spectrum.fids.shape
        sampling = _listed(
            f"{1 / spectrum.dwell_s:.0f} Hz and {points} points as processed",
            conditions > 1 and f"{conditions} edit states or echo steps",
        )
    named = dict.fromkeys([headline.sequence_words(result), scan.sequence_name])
    size = " \N{MULTIPLICATION SIGN} ".join(f"{mm:.3g}" for mm in voxel.size_mm) if voxel else ""
    centre = ", ".join(f"{mm:.1f}" for mm in voxel.position_mm) if voxel and voxel.placed else ""
    return {
        "Pulse sequence": _listed(*named),
        "Anatomical location of the voxel": "",
        "Voxel centre": centre and f"({centre}) mm: left, posterior, head",
        "Nominal voxel size": size and f"{size} mm",
        "Timing": _listed(
            scan.echo_times_s and f"TE {headline.echo_time_words(scan.echo_times_s)}",
            *(f"{name} {1000 * time_s:.5g} ms" for name, time_s in times.items() if time_s),
        ),
        "Transients received": _received(len(registration.rejected), scan) if registration else "",
        "Spectral width and points": sampling,
        "Frequency offsets": "",
        "Water suppression method": "",
        "Shimming method and thresholds": "",
        "Triggering or motion correction": "",
    }


def _received(count: int, scan: ScanInfo) -> str:
    averages = scan.parameters.get("Averages", 1)
    if averages > 1:
        return f"{count * averages:.0f}, averaged by the scanner in blocks of {averages:.0f}"
    return str(count) if count > 1 else ""


def _analysis(result: Result) -> Answers:
    fit, scaled, lineshape = result.find(Fit), result.find(Concentrations), result.find(Lineshape)
    steps = ", ".join(result.provenance.get("gadgets", ()))
    answers = {
        "Analysis software": f"mrs-streamer {__version__}, chain {result.chain}",
        "Processing steps": _listed(steps, lineshape and f"lineshape method: {lineshape.method}"),
        "Output measure": "",
        "Quantification reference": "",
        "Fitting model": "",
    }
    if fit:
        references = " and ".join(name for name in ("tCr", "NAA") if name in fit.amounts)
        answers["Output measure"] = _listed(
            f"Amplitude ratios to {references}, without relaxation correction"
            if references
            else "Amplitudes",
            scaled and scaled.constants.get("unit", "mM"),
        )
        water = "Unsuppressed water, with the assumed constants above"
        answers["Quantification reference"] = water if scaled else references
        answers["Fitting model"] = _model(fit, result.find(Bases))
    return answers


def _model(fit: Fit, bases: Bases | None) -> str:
    low, high = min(fit.ppm), max(fit.ppm)
    source: Mapping[str, Any] = bases.details if bases else {}
    background = ", ".join(name for name in fit.components if not is_metabolite(name))
    return _listed(
        f"{low:.1f} to {high:.1f} ppm",
        "source" in source and f"basis: {source['source']}",
        source.get("assumed") and f"assumed: {', '.join(source['assumed'])}",
        ", ".join(filter(is_metabolite, fit.components)),
        f"other signals: {background}" if background else "no macromolecules or lipids",
    )


def _quality(result: Result) -> Answers:
    quality = result.find(Quality) or Quality(None, None, None)
    registration = result.find(Registration)
    excluded = ""
    if registration and len(registration.rejected) > 1:
        rejected = registration.rejected
        excluded = f"{rejected.sum()} of {len(rejected)} transients rejected as outliers"
    sums = [f"{row.name} {row.percent}" for row in table_rows(result.metabolites) if row.is_sum]
    return {
        "SNR and linewidth": _listed(
            quality.snr and f"SNR {quality.snr:.0f}",
            quality.linewidth_hz and f"metabolite FWHM {quality.linewidth_hz:.1f} Hz",
            quality.water_linewidth_hz and f"water FWHM {quality.water_linewidth_hz:.1f} Hz",
        ),
        "Data exclusion criteria": _listed(
            excluded, result.metabolites and "no metabolite is left out for its CRLB"
        ),
        "Quality of the fit": _listed(
            sums and f"CRLB: {', '.join(sums)}", f"verdict: {result.verdict}"
        ),
        "Sample spectrum": "The first figure of this report" if result.spectrum else "",
    }


def _listed(*parts: object) -> str:
    return "; ".join(str(part) for part in parts if part)
