"""The entry for Gadgetron's `<execute name="streamer.gadgetron" target="run" type="python"/>`.

Gadgetron starts one process for each scan. Results go below `MRS_STREAMER_OUTPUT`, and
`MRS_STREAMER_CONFIG_DIR` does what `serve --config-dir` does.
"""

import logging
import os
import threading
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from gadgets.parsing.text import decode_text
from streamer.server.options import ServerOptions
from streamer.server.service import Service
from streamer.wire.encoder import encode
from streamer.wire.messages import ConfigText, Header

_REPORT_S = 60.0
"""The process ends with the scan, so it waits this long for a report that takes seconds."""


def run(connection: Any) -> None:
    """Serve the scan on a connection of the `gadgetron` package, which has read up to the header.

    We take its socket over: the package neither records nor notices a peer that vanishes.
    """
    logging.getLogger().setLevel(logging.INFO)
    threadpool_limits(1)
    config_dir = os.environ.get("MRS_STREAMER_CONFIG_DIR")
    options = ServerOptions(
        Path(os.environ.get("MRS_STREAMER_OUTPUT") or Path.home() / "mrs-streamer-results"),
        config_dir=Path(config_dir) if config_dir else None,
    )
    config = decode_text(connection.raw_bytes.config).strip() or "<configuration/>"
    opening = encode(ConfigText(config)) + encode(Header(decode_text(connection.raw_bytes.header)))
    service = Service(options, threading.Event())
    # The package would send a second close on leaving.
    connection.socket.close = lambda: None
    try:
        service.serve(connection.socket.socket, opening)
    finally:
        service.stop(_REPORT_S)
