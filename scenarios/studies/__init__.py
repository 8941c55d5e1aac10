"""Published experiments, repeated through the code that runs on the bench."""
