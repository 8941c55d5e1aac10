"""A study's figures as a table, and as a page."""

from scenarios.pages import Note, Section, Table, page
from scenarios.running.result import shown
from scenarios.studies.results import Experiment, Study

_FIGURES = ("published", "reference", "ours", "bound")


def figures_table(experiment: Experiment) -> Table:
    """Only the columns that the experiment fills."""
    columns = [name for name in _FIGURES if any(getattr(row, name) is not None for row in experiment.rows)]
    rows = [
        [
            row.case,
            f"{row.quantity} ({row.unit})" if row.unit else row.quantity,
            *("–" if getattr(row, name) is None else shown(getattr(row, name)) for name in columns),
        ]
        for row in experiment.rows
    ]
    return Table(["Case", "Quantity", *map(str.capitalize, columns)], rows)


def study_page(study: Study, seed: int) -> str:
    sections = [
        Section(experiment.title, [Note(experiment.method), figures_table(experiment), *experiment.charts])
        for experiment in study.experiments
    ]
    legend = "Reference figures are independent calculations on the same set-up."
    return page(f"Study, seed {seed}", study.title, "neutral", f"{study.source.rstrip('.')}. {legend}", sections)
