"""The three methods on the bus."""
