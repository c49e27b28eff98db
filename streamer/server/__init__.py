"""The MRD server: sockets, recording, time limits and recovery."""
