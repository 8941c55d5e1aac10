"""Many runs of one scenario: Monte Carlo campaigns, and the search for the margin to failure."""
