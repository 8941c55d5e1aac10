"""The pages of a campaign and of a margin search."""
