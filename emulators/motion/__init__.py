"""What moves: targets, aircraft and gimbals."""
