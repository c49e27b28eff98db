"""Specification, label and packages for Siemens OpenRecon. Not tried on a scanner.

The parameter card is made from the chains, so run this with the mrs-streamer that is in the image.
"""

import argparse
import base64
import io
import json
import re
import sys
import tarfile
import textwrap
import uuid
import zipfile
from datetime import date
from hashlib import sha256
from pathlib import Path
from typing import Any

from gadgets.core.base import Settings
from gadgets.core.errors import InputError
from gadgets.parsing.descriptions import description
from streamer import __version__
from streamer.clients.request import SEND_SPECTRUM, parameter_ids
from streamer.processing.chain import Chain, chain_files, named_chain

Json = dict[str, Any]

ID = "mrsstreamer"
IMAGE = f"local/{ID}:latest"
LABEL = "com.siemens-healthineers.magneticresonance.openrecon.metadata:1.1.0"
SUMMARY = "Quantifies single-voxel MR spectra. For research only."

CARD = {
    "sort.profile": "Sequence profile",
    "sort.samples_before_echo": "Samples before echo",
    "basis.sequence": "Sequence",
    "basis.te1_ms": "TE1 (ms)",
    "basis.tm_ms": "TM (ms)",
    "basis.editing_bandwidth_hz": "Editing bandwidth (Hz)",
    "register.reject": "Reject motion",
    "reference.temperature_c": "Phantom temperature (C)",
    "lineshape.method": "Lineshape correction",
    "fit.band_ppm": "Fit range [low, high]",
    "quantify.tissue_fractions": "Tissue [GM, WM, CSF]",
    "quantify.relaxation": "Correct relaxation",
}
"""The settings on the console, with their labels. OpenRecon allows 14 fields in all."""

_SPECTRUM_FIELD = {
    "id": SEND_SPECTRUM,
    "label": {"en": "Send the spectrum"},
    "type": "boolean",
    "default": False,
    "information": {"en": "Send the complex FID beside the picture. OpenRecon may refuse it."},
}


def specification(chains: list[Chain], vendor: str) -> Json:
    """The application's description and card; the first chain is the default."""
    unregulated = ("manufacturer_address", "made_in", "material_number", "gtin", "udi")
    ids = {path: name for chain in chains for name, path in parameter_ids(chain).items()}
    chooser = {"id": "config", "label": {"en": "Chain"}, "information": {"en": "The experiment."}}
    return {
        "general": {
            "id": ID,
            "vendor": vendor,
            "version": __version__,
            "name": {"en": "mrs-streamer"},
            "information": {"en": SUMMARY},
            "regulatory_information": {
                "device_trade_name": "mrs-streamer",
                "production_identifier": __version__,
                "manufacture_date": f"{date.today():%Y/%m/%d}",
                **dict.fromkeys(unregulated, ""),
                "safety_advices": "Not a medical device, and not for diagnosis.",
                "special_operating_instructions": "",
                "additional_relevant_information": "",
            },
        },
        "reconstruction": {
            "transfer_protocol": {"protocol": "ISMRMRD", "version": "1.4.1"},
            "port": 9002,
            "emitter": "raw",
            "injector": "image",
            "can_use_gpu": False,
            "min_required_memory": 2048,
            "min_count_required_cpu_cores": 2,
            "content_qualification_type": "RESEARCH",
            "require_readout_filter_off": True,
            "channel_compression": {"require_state": "off"},
        },
        "parameters": [
            chooser | _choice([chain.name for chain in chains], chains[0].name),
            *(
                {"id": ids[path], "label": {"en": words}} | _field(chains, path)
                for path, words in CARD.items()
                if path in ids
            ),
            _SPECTRUM_FIELD,
        ],
    }


def _field(chains: list[Chain], path: str) -> Json:
    """The console sends every field with every scan, so a default must suit all the chains.

    Where they differ the field is text, which the server passes over while it is empty.
    """
    gadget, key = path.split(".")
    found = [step.settings for chain in chains for step in chain.steps if step.name == gadget]
    value, choices = getattr(found[0], key), _choices(found[0], key)
    shared = [getattr(settings, key) for settings in found] == [value] * len(chains)
    words = " ".join(description(type(found[0]), key).replace("`", "").split())
    if shared and isinstance(value, bool):
        return {"type": "boolean", "default": value, "information": {"en": words}}
    if shared and value in choices:
        return _choice(choices, value) | {"information": {"en": words}}
    words += f" One of: {', '.join(choices)}." if choices else ""
    words += " Empty: as the chain has it."
    return {"type": "string", "default": "", "information": {"en": words}}


def _choices(settings: Settings, key: str) -> list[str]:
    schema = settings.model_json_schema()["properties"][key]
    return [value for form in schema.get("anyOf", [schema]) for value in form.get("enum", ())]


def _choice(values: list[str], default: str) -> Json:
    listed = [{"id": value, "name": {"en": value}} for value in values]
    return {"type": "choice", "values": listed, "default": default}


def label(spec: Json) -> str:
    """What `docker build --label` takes."""
    return f"{LABEL}={base64.b64encode(json.dumps(spec).encode()).decode()}"


def write_package(spec: Json, image: Path, form: str) -> Path:
    """Zip a saved image for `va60` or `va70`, beside it."""
    digest, labels = _checked_image(image)
    if form == "va60":
        if LABEL not in labels:
            raise InputError(f"{image}: for VA60, build the image with the --label of `label`")
        spec = json.loads(base64.b64decode(labels[LABEL]))  # The scanner goes by this one.
    name = "OpenRecon_{vendor}_{id}_V{version}".format(**spec["general"])
    if form == "va60":
        ending, image_name, files = ".zip", f"{name}.tar", {f"{name}.pdf": _manual(spec)}
    else:
        ending, image_name = ".OpenReconPackage.zip", "Container.tar"
        files = {
            "ApplSpec.json": json.dumps(spec, indent=2).encode(),
            "Manual.pdf": _manual(spec),
            "Properties.json": json.dumps(_properties(name, digest), indent=2).encode(),
        }
    package = image.with_name(name + ending)
    with zipfile.ZipFile(package, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(image, image_name)
        for member, content in files.items():
            archive.writestr(member, content)
    return package


def _checked_image(image: Path) -> tuple[str, dict[str, str]]:
    """The digest and the labels of the image's config."""
    try:
        with tarfile.open(image, "r:") as archive:
            manifest = json.load(archive.extractfile("manifest.json"))[0]
            text = archive.extractfile(manifest["Config"]).read()
    except (tarfile.TarError, KeyError):
        raise InputError(f"{image}: not the output of `docker save`") from None
    config = json.loads(text)
    if not any(tag.endswith(IMAGE) for tag in manifest["RepoTags"] or ()):
        raise InputError(f"{image}: tag the image {IMAGE}, and save it by that name")
    if config["architecture"] != "amd64":
        raise InputError(f"{image}: build the image with --platform linux/amd64")
    if config["config"].get("User", "").partition(":")[0] not in ("", "0", "root"):
        raise InputError(f"{image}: build the image with --build-arg RUN_AS=root")
    return sha256(text).hexdigest(), config["config"].get("Labels") or {}


def _properties(name: str, digest: str) -> Json:
    return {
        "package_format": "Alpaca",
        "application_guid": str(uuid.uuid5(uuid.NAMESPACE_OID, name)),
        "image_name": IMAGE,
        "execution_location": "local",
        "persistence": "permanent",
        "image_digest": digest,
    }


def _manual(spec: Json) -> bytes:
    """One page that explains the card; a package must have a PDF."""
    from matplotlib.figure import Figure

    lines = [f"mrs-streamer {spec['general']['version']}", SUMMARY, "Not tried on a scanner."]
    for each in spec["parameters"]:
        lines += ["", each["label"]["en"]]
        lines += textwrap.wrap(
            each["information"]["en"], 115, initial_indent="    ", subsequent_indent="    "
        )
    page, file = Figure((8.27, 11.69)), io.BytesIO()
    page.text(0.08, 0.95, "\n".join(lines), va="top", size=8, linespacing=1.3)
    page.savefig(file, format="pdf")
    return file.getvalue()


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("make", choices=("spec", "label", "va60", "va70"))
    parser.add_argument("image", nargs="?", type=Path, help="for a package: the saved image")
    parser.add_argument("--vendor", required=True, help="your site, in letters and digits")
    parser.add_argument("--chain", action="append", help="offer only this chain; repeatable")
    asked = parser.parse_args(arguments)
    if not re.fullmatch("[A-Za-z0-9]+", asked.vendor):
        parser.error("--vendor is part of a file name, so it takes letters and digits only")
    names = asked.chain or sorted(chain_files(), key=lambda name: name != "svs")
    spec = specification([named_chain(name) for name in dict.fromkeys(names)], asked.vendor)
    if asked.make == "spec":
        print(json.dumps(spec, indent=2))
    elif asked.make == "label":
        print(label(spec))
    elif asked.image is None:
        parser.error("a package needs the saved image")
    else:
        package = write_package(spec, asked.image, asked.make)
        print(f"Wrote {package} ({package.stat().st_size / 2**20:.0f} MiB)")


if __name__ == "__main__":
    try:
        main()
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")
