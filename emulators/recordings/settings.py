"""The settings that every recording takes."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, Strict

from hil.settings import ExistingFile, Settings

Status = str | bool | int | float


def _heading_or_number(column: Any) -> Any:
    if isinstance(column, str) or (type(column) is int and column >= 1):
        return column
    raise ValueError("should be a heading in quotes, or a column's number counting from 1")


def _listed(values: Any) -> list[Any]:
    values = values if isinstance(values, list) else [values]
    if not values or not all(isinstance(value, Status) for value in values):
        raise ValueError('should be a list of the values to keep, such as [0, 1] or ["good"]')
    return values


def _has_directives(text: str) -> str:
    if "%" not in text:
        raise ValueError('should be written with the codes of strptime, such as "%d/%m/%Y %H:%M:%S"')
    return text


Column = Annotated[str | int, BeforeValidator(_heading_or_number)]
Statuses = Annotated[list[Status], BeforeValidator(_listed, Status | list[Status])]


class RecordingSettings(Settings):
    recording: ExistingFile
    """The file to play back."""
    columns: dict[str, Column] = {}
    """The heading or number of a CSV column, by its quantity and unit: `{ range_km = "Dist", time_ms = 1 }`."""
    keep: dict[str, Statuses] = {}
    """Play only the rows with one of these values in each of these columns: `{ status = [0, 1] }`."""
    time_offset_s: Annotated[float, Strict(), Field(ge=-8e9, le=8e9)] = 0.0
    """Added to the file's times, to give readings of the bench clock."""
    time_format: Annotated[str, AfterValidator(_has_directives)] | None = None
    """The form of dates that are not ISO 8601, in the codes of strptime."""
    decimal_mark: Literal[".", ","] | None = None
    """By default, what the file's numbers show."""
    on_restart: Literal["continue", "sort"] = "continue"
    """When time starts again, play the later rows after the earlier ones, or merge them all in order of time."""
