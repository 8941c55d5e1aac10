"""The report of a run. A new section is a function of the `Record` and a line in `run_page`."""
