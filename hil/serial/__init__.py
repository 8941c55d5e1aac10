"""Serial ports: opening them, and running a driver over one."""
