"""Exit 0 if the MRD server on this machine answers: `python healthcheck.py [PORT]`.

It asks an info query, which leaves neither a scan folder nor a line in the log. It imports
nothing of ours, so that it takes no time from a running scan.
"""

import socket
import struct
import sys

_CLOSE, _TEXT, _QUERY, _RESPONSE = 4, 5, 6, 7
_QUESTION = b"gadgetron::version"


def answers(port: int) -> bool:
    """A refusal in words counts too: the server is then full, or has us off its allow-list."""
    query = struct.pack("<HQQQ", _QUERY, 0, 1, len(_QUESTION)) + _QUESTION
    try:
        with socket.create_connection(("127.0.0.1", port), timeout=5) as server:
            server.sendall(query + struct.pack("<H", _CLOSE))
            reply = server.makefile("rb").read()
    except OSError:
        return False
    return int.from_bytes(reply[:2], "little") in (_RESPONSE, _TEXT)


if __name__ == "__main__":
    port = int(sys.argv[1]) if sys.argv[1:] else 9002
    sys.exit(0 if answers(port) else f"no MRD server answers on port {port}")
