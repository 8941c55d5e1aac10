"""Truth against estimates: the metrics, and the requirements on them."""
