"""Everything that touches the outside world: the wire, files, pictures and commands."""

__version__ = "0.2.0"
