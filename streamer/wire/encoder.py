"""Messages in, bytes out. Strings get no trailing NUL, which some readers cannot parse."""

import struct
from typing import assert_never

import numpy as np

from streamer.wire import layout
from streamer.wire import messages as wire
from streamer.wire.layout import Id
from streamer.wire.limits import MAX_CHANNELS, MAX_POINTS, check_limit

Parts = tuple[bytes | memoryview, ...]


def encode(message: wire.WireMessage) -> bytes:
    """One message as it goes on the wire or into a stream file."""
    identifier, parts = _body(message)
    return b"".join((struct.pack("<H", identifier), *parts))


def _body(message: wire.WireMessage) -> tuple[Id, Parts]:
    match message:
        case wire.Acquisition():
            return Id.ACQUISITION, _acquisition(message)
        case wire.ConfigName(name):
            check_limit(len(name.encode()), layout.CONFIG_NAME_BYTES - 1, "bytes in a chain's name")
            return Id.CONFIG_NAME, (name.encode().ljust(layout.CONFIG_NAME_BYTES, b"\0"),)
        case wire.ConfigText(text):
            return Id.CONFIG_TEXT, (_counted("I", text),)
        case wire.Header(xml):
            return Id.HEADER, (_counted("I", xml),)
        case wire.Close():
            return Id.CLOSE, ()
        case wire.Text(text):
            return Id.TEXT, (_counted("I", text),)
        case wire.Query(text, correlation_id):
            return Id.QUERY, (struct.pack("<QQ", 0, correlation_id), _counted("Q", text))
        case wire.Response(text, correlation_id):
            return Id.RESPONSE, (struct.pack("<Q", correlation_id), _counted("Q", text))
        case wire.Error(text):
            return Id.ERROR, (_counted("Q", text),)
        case wire.Dicom(content, name, meta):
            return Id.DICOM, (_counted("I", content), _counted("Q", name), _counted("Q", meta))
        case wire.DependencyReply(meta):
            return Id.DEPENDENCY_REPLY, (_counted("Q", meta),)
        case wire.Image():
            return Id.IMAGE, _image(message)
        case wire.Waveform(samples):
            sizes = {"channels": samples.shape[0], "number_of_samples": samples.shape[1]}
            head = layout.WAVEFORM.pack(vars(message) | sizes)
            return Id.WAVEFORM, (head, samples.astype("<u4").tobytes())
    assert_never(message)


def _acquisition(acquisition: wire.Acquisition) -> Parts:
    channels, points = acquisition.samples.shape
    check_limit(channels, MAX_CHANNELS, "channels")
    check_limit(points, MAX_POINTS, "points in a readout")
    trajectory = np.empty((points, 0)) if acquisition.trajectory is None else acquisition.trajectory
    sizes = {
        "number_of_samples": points,
        "active_channels": channels,
        "trajectory_dimensions": trajectory.shape[1],
    }
    return (
        layout.ACQUISITION.pack(vars(acquisition) | sizes),
        trajectory.astype("<f4").tobytes(),
        np.ascontiguousarray(acquisition.samples, "<c8").data,
    )


def _image(image: wire.Image) -> Parts:
    sizes = {
        "data_type": {kind: code for code, kind in layout.PIXEL_TYPES.items()}[image.pixels.dtype],
        "channels": image.pixels.shape[0],
        "matrix_size": image.pixels.shape[:0:-1],
        "attribute_string_len": len(image.meta.encode(errors="replace")),
    }
    head = layout.IMAGE.pack(vars(image) | sizes)
    return head, _counted("Q", image.meta), np.ascontiguousarray(image.pixels).data


def _counted(code: str, content: str | bytes) -> bytes:
    data = content.encode(errors="replace") if isinstance(content, str) else content
    return struct.pack("<" + code, len(data)) + data
