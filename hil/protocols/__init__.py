"""Wire formats, one codec a protocol. Drivers, impersonators and replay share them, and none does I/O."""
