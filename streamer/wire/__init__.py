"""MRD framing: bytes in, messages out, and back. Nothing here touches a socket."""
