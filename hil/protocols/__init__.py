"""Wire formats, one codec a protocol. Drivers, impersonators and replay share them, and none does I/O."""

from hil.protocols.framing import BinaryDecoder

__all__ = ["BinaryDecoder"]
