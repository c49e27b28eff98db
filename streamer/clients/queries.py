"""Answers to the questions that Gadgetron's client and FIRE ask before they send a scan."""

import os
from collections.abc import Sequence

import numpy as np

from streamer import __version__
from streamer.wire.messages import Acquisition, DependencyReply, Query, Response
from streamer.wire.meta import meta_xml

_ABSENT = ("info::python", "info::matlab", "info::cuda", "cuda::devices", "cuda::memory")
"""Gadgetron's capability queries that we answer with 0."""
_NO_CUDA = ("cuda::driver", "cuda::runtime", "cuda::capabilities")
"""Those that a Gadgetron without a GPU answers in words."""


def answer(query: Query) -> Response:
    """The response to an info query."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if os.name == "posix" else 0
    answers = {
        "ismrmrd::version": "1.4.1",
        "gadgetron::version": f"mrs-streamer {__version__}",
        "gadgetron::build": f"mrs-streamer {__version__}",
        "gadgetron::info": (
            f"mrs-streamer\n  -- Version : {__version__}\n"
            f"  -- System Memory size : {memory // 2**20} MB\n"
            "  -- Python Support : NO\n  -- Julia Support : NO\n"
            "  -- Matlab Support : NO\n  -- CUDA Support : NO\n"
        ),
        "gadgetron::info::memory": str(memory),
        **{f"gadgetron::{name}": "0" for name in _ABSENT},
        **{f"gadgetron::{name}": "No CUDA" for name in _NO_CUDA},
    }
    return Response(answers.get(query.text.strip(), "Unknown query"), query.correlation_id)


def dependency_list() -> DependencyReply:
    """Gadgetron's word for "none". Measurement ids contain a patient number, so we list none."""
    return DependencyReply(meta_xml({"NoiseDependencies": "Dummy"}))


def noise_summary(noise: Sequence[Acquisition]) -> DependencyReply:
    """The noise level of a stored scan, to which a client scales its compression tolerance."""
    if not noise:
        return DependencyReply(meta_xml({"status": "failed"}))
    sigma = np.hstack([each.samples for each in noise]).astype(complex).std(axis=1)
    summary = {
        "status": "success",
        "channels": len(sigma),
        "min_sigma": sigma.min(),
        "max_sigma": sigma.max(),
        "mean_sigma": sigma.mean(),
        "noise_dwell_time_us": noise[0].sample_time_us,
    }
    return DependencyReply(meta_xml(summary))
