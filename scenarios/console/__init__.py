"""Watching a paced run: the page in a browser, and the table in a terminal."""
