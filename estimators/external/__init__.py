"""A tracker outside the bench: a program in any language, or a board on a serial port."""
