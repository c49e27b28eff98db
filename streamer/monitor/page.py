"""The live page's process: a subscriber of the feed, and a read-only web application."""

import asyncio
import json
import os
import socket
import sys
import threading
from importlib.resources import files
from ipaddress import ip_address
from pathlib import Path

import font_source_sans_pro
import uvicorn
import zmq
import zmq.asyncio
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from streamer.monitor.board import Board
from streamer.monitor.metrics import Metrics

_ASSETS = {
    **{path.name: path for path in Path(__file__).with_name("static").iterdir()},
    "chart.js": Path(str(files("chartkick") / "django/static/chartkick/Chart.bundle.js")),
    "regular.ttf": Path(font_source_sans_pro.font_files_ttf["SourceSansPro"]),
    "bold.ttf": Path(font_source_sans_pro.font_files_ttf["SourceSansProSemibold"]),
}
"""All that the page may load, so that no URL is ever joined to a path."""
_HEADERS = [
    ("X-Content-Type-Options", "nosniff"),
    ("Cache-Control", "no-cache"),
    # Scripts come from our own files alone; a report has its styles and fonts inline.
    (
        "Content-Security-Policy",
        "default-src 'self'; style-src 'self' 'unsafe-inline'; font-src 'self' data:; "
        "img-src 'self' data:; base-uri 'none'; form-action 'none'",
    ),
]


def application(board: Board, metrics: Metrics, hosts: list[str]) -> Starlette:
    """Every route answers GET alone."""

    async def asset(request: Request) -> Response:
        return _file(_ASSETS.get(request.path_params.get("name", "index.html")))

    def listing(request: Request) -> Response:  # It reads the disk, so it gets a thread.
        return JSONResponse(board.listing())

    async def scan(request: Request) -> Response:
        if found := board.scans.get(request.path_params["scan_id"]):
            return JSONResponse(vars(found))
        raise HTTPException(404)

    def stored(request: Request) -> Response:
        return _file(board.file(**request.path_params))

    async def counted(request: Request) -> Response:
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    routes = [
        Route("/", asset),
        Route("/static/{name}", asset),
        Route("/favicon.ico", lambda request: _file(_ASSETS["icon.svg"])),
        Route("/api/scans", listing),
        Route("/api/scans/{scan_id}", scan),
        Route("/api/outbox", lambda request: JSONResponse(board.undelivered())),
        Route("/scans/{scan_id}/{name}", stored),
        Route("/healthz", lambda request: PlainTextResponse("ok\n")),
        Route("/metrics", counted),
    ]
    return Starlette(routes=routes, middleware=[Middleware(TrustedHostMiddleware, hosts)])


def _file(path: Path | None) -> Response:
    if path is None:
        raise HTTPException(404)
    return FileResponse(path)


async def serve(listening: socket.socket, endpoint: str, output: Path) -> None:
    """Answer browsers on `listening` with what the feed at `endpoint` publishes."""
    board = Board(output)
    metrics = Metrics(board)
    # Another site's script must not reach a loopback page by pointing its own name at us.
    address = ip_address(listening.getsockname()[0])
    local = address.is_loopback and address.version == 4
    app = application(board, metrics, ["localhost", str(address)] if local else ["*"])
    config = uvicorn.Config(app, log_level="error", headers=_HEADERS, lifespan="off", ws="none")
    await asyncio.gather(
        _subscribe(endpoint, board, metrics), uvicorn.Server(config).serve([listening])
    )


async def _subscribe(endpoint: str, board: Board, metrics: Metrics) -> None:
    feed = zmq.asyncio.Context.instance().socket(zmq.SUB)
    feed.ipv6 = "[" in endpoint
    feed.rcvhwm = 0  # A replayed scan may be quicker than we are, for a moment.
    feed.subscribe(b"")
    handshakes = feed.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED)
    feed.connect(endpoint)
    await handshakes.recv_multipart()
    feed.disable_monitor()
    print("subscribed", flush=True)
    while True:
        topic, frame = await feed.recv_multipart()
        event = json.loads(frame)
        metrics.take(topic.decode(), event)
        board.take(topic.decode(), event)


def _end_with_server() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_server, daemon=True).start()
    asyncio.run(serve(socket.socket(fileno=int(sys.argv[1])), sys.argv[2], Path(sys.argv[3])))
