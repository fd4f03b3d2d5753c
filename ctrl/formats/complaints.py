"""Pydantic's findings, in the words of someone who is editing the file."""

from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from ctrl.model.names import unknown

Location = tuple[str | int, ...]

_EXPECTED = {
    "model_type": "keys and values",
    "dict_type": "keys and values",
    "list_type": "a list",
    "tuple_type": "a list",
    "string_type": "text",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "float_type": "a number",
    "float_parsing": "a number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


def explain(error: ValidationError, schema: type[BaseModel]) -> tuple[Location, str]:
    """The place and the cause of one mistake. A misspelt key wins over the missing key that it causes."""
    findings = error.errors(include_url=False)
    finding = next((found for found in findings if found["type"] == "extra_forbidden"), findings[0])
    location = finding["loc"]
    key = next((step for step in reversed(location) if isinstance(step, str)), "the file")
    match finding["type"]:
        case "extra_forbidden":
            fields = _schema_at(schema, location[:-1]).model_fields
            problem = unknown("key", key, (field.alias or name for name, field in fields.items()))
        case "missing" if isinstance(location[-1], str):
            problem = f"the key {key!r} is missing"
        case "value_error":
            problem = f"{key}: {finding['ctx']['error']}"
        case kind if kind in _EXPECTED:
            problem = f"{key}: expected {_EXPECTED[kind]}, found {_describe(finding['input'])}"
        case _:
            problem = f"{key}: {finding['msg'].removeprefix('Input ')}, found {_describe(finding['input'])}"
    return location, problem


def _describe(value: object) -> str:
    match value:
        case None:
            return "nothing"
        case dict():
            return "keys and values"
        case list():
            return "a list"
        case _:
            return f"{value!r:.60}"


def _schema_at(schema: type[BaseModel], location: Location) -> type[BaseModel]:
    """The model that governs a mapping. Steps that are no field are list indexes or users' own keys."""
    for step in location:
        if isinstance(step, str) and (field := schema.model_fields.get(step)):
            schema = next(_models_in(field.annotation), schema)
    return schema


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
