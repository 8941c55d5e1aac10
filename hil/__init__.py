"""The bench itself: messages, frames, the clock, the bus, timelines and serial devices."""
