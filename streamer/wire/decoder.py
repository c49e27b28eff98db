"""Bytes in, messages out, in either direction and however the bytes are chunked."""

import codecs
import math
from collections.abc import Generator, Iterator
from typing import Any, BinaryIO, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gadgets.core.errors import InputError
from gadgets.parsing.text import decode_text
from streamer.wire import layout
from streamer.wire import messages as wire
from streamer.wire.compression import expand_nhlbi, expand_zfp
from streamer.wire.layout import Id
from streamer.wire.limits import (
    MAX_CHANNELS,
    MAX_MESSAGE_BYTES,
    MAX_POINTS,
    MAX_TEXT_BYTES,
    check_limit,
)
from streamer.wire.messages import Flag, WireMessage

T = TypeVar("T")
Reading = Generator[int, memoryview, T]
"""A parser that yields how many bytes it needs next and is sent exactly those."""


class TruncatedError(InputError):
    """The stream ended inside a message. Every message before that one was whole."""


class Decoder:
    """Fill `space()` and call `advance`, so that samples land where they stay; or call `feed`.

    MRD has no overall lengths, so nothing can be decoded after an `InputError`.
    """

    def __init__(self) -> None:
        self.position = 0
        """Bytes taken so far."""
        self.boundary = 0
        """Where the last whole message ended."""
        self._begin_message()

    def space(self) -> memoryview:
        """Where the next bytes belong. It is never empty and never reaches past a message."""
        return self._buffer[self._filled :]

    def advance(self, count: int) -> WireMessage | None:
        """Take `count` bytes that were written into `space()`; return the message they complete."""
        self._filled += count
        self.position += count
        try:
            while self._filled == len(self._buffer):
                self._expect(self._parser.send(self._buffer))
        except StopIteration as done:
            self.boundary = self.position
            self._begin_message()
            return done.value
        except InputError as error:
            raise InputError(f"{error} (in the message at byte {self.boundary})") from None
        return None

    def feed(self, data: bytes | memoryview) -> Iterator[WireMessage]:
        """The messages that `data` completes."""
        rest = memoryview(data)
        while rest:
            space = self.space()
            count = min(len(space), len(rest))
            space[:count], rest = rest[:count], rest[count:]
            if (message := self.advance(count)) is not None:
                yield message

    def end(self) -> None:
        """Say that no more bytes will come; raises `TruncatedError` inside a message."""
        if self.position > self.boundary:
            raise TruncatedError(
                f"the stream is truncated: it ends at byte {self.position}, "
                f"inside the message that began at byte {self.boundary}"
            )

    def _begin_message(self) -> None:
        self._parser = _message()
        self._expect(next(self._parser))

    def _expect(self, size: int) -> None:
        self._buffer = np.empty(size, np.uint8).data
        self._filled = 0


def read_messages(file: BinaryIO) -> Iterator[WireMessage]:
    """Every whole message of a stream file, then `InputError` if it is truncated or foreign."""
    decoder = Decoder()
    while count := file.readinto(decoder.space()):  # type: ignore[attr-defined]
        if (message := decoder.advance(count)) is not None:
            yield message
    decoder.end()


def _message() -> Reading[WireMessage]:
    match identifier := (yield from _unsigned(2)):
        case Id.ACQUISITION:
            return (yield from _acquisition())
        case Id.CONFIG_NAME:
            name = bytes((yield layout.CONFIG_NAME_BYTES)).partition(b"\0")[0]
            return wire.ConfigName(name.decode(errors="replace"))
        case Id.CONFIG_TEXT:
            return wire.ConfigText(_document((yield from _counted(4))))
        case Id.HEADER:
            return wire.Header(_document((yield from _counted(4))))
        case Id.CLOSE:
            return wire.Close()
        case Id.TEXT:
            return wire.Text((yield from _text(4)))
        case Id.QUERY:
            yield 8  # Reserved.
            correlation_id = yield from _unsigned(8)
            return wire.Query((yield from _text(8)), correlation_id)
        case Id.RESPONSE:
            correlation_id = yield from _unsigned(8)
            return wire.Response((yield from _text(8)), correlation_id)
        case Id.ERROR:
            return wire.Error((yield from _text(8)))
        case Id.DICOM:
            content = yield from _counted(4, MAX_MESSAGE_BYTES)
            return wire.Dicom(content, (yield from _text(8)), (yield from _text(8)))
        case Id.DEPENDENCY_REPLY:
            return wire.DependencyReply((yield from _text(8)))
        case Id.IMAGE:
            return (yield from _image())
        case Id.WAVEFORM:
            head = layout.WAVEFORM.unpack((yield layout.WAVEFORM.size))
            shape = head.pop("channels"), head.pop("number_of_samples")
            return wire.Waveform((yield from _array(shape, "<u4")), **head)
    raise InputError(f"not an MRD stream, or a damaged one: unknown message id {identifier}")


def _acquisition() -> Reading[wire.Acquisition]:
    head = layout.ACQUISITION.unpack((yield layout.ACQUISITION.size))
    channels, points = head.pop("active_channels"), head.pop("number_of_samples")
    check_limit(channels, MAX_CHANNELS, "channels")
    check_limit(points, MAX_POINTS, "points in a readout")
    check_limit(8 * channels * points, MAX_MESSAGE_BYTES, "bytes of samples")
    if dimensions := head.pop("trajectory_dimensions"):
        head["trajectory"] = yield from _array((points, dimensions), "<f4")
    flags = head["flags"]
    if flags & (Flag.COMPRESSION_3 | Flag.COMPRESSION_4):
        raise InputError("the samples are compressed in an unknown way (flag 55 or 56)")
    if flags & (Flag.NHLBI | Flag.ZFP):
        blob = memoryview((yield from _counted(4, MAX_MESSAGE_BYTES)))
        samples = (expand_nhlbi if flags & Flag.NHLBI else expand_zfp)(blob, channels, points)
        head["flags"] &= ~(Flag.NHLBI | Flag.ZFP)
    else:
        samples = yield from _array((channels, points), "<c8")
    return wire.Acquisition(samples, **head)


def _image() -> Reading[wire.Image]:
    head = layout.IMAGE.unpack((yield layout.IMAGE.size))
    del head["attribute_string_len"]
    code = head.pop("data_type")
    if code not in layout.PIXEL_TYPES:
        raise InputError(f"an image has the unknown data type {code}")
    meta = yield from _text(8)
    shape = (head.pop("channels"), *reversed(head.pop("matrix_size")))
    return wire.Image((yield from _array(shape, layout.PIXEL_TYPES[code])), meta, **head)


def _array(shape: tuple[int, ...], dtype: DTypeLike) -> Reading[NDArray[Any]]:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    check_limit(size, MAX_MESSAGE_BYTES, "bytes in one message")
    return np.frombuffer((yield size), dtype).reshape(shape)


def _unsigned(width: int) -> Reading[int]:
    return int.from_bytes((yield width), "little")


def _counted(width: int, limit: int = MAX_TEXT_BYTES) -> Reading[bytes]:
    size = yield from _unsigned(width)
    check_limit(size, limit, "bytes in one message")
    return bytes((yield size))


def _text(width: int) -> Reading[str]:
    # Some peers append a NUL and count it.
    return (yield from _counted(width)).rstrip(b"\0").decode(errors="replace")


def _document(data: bytes) -> str:
    """A file that a client passed on as an editor saved it, perhaps with one NUL after it."""
    if len(data) % 2 and data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data[:-1]
    return decode_text(data).rstrip("\0")
