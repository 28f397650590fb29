"""The schema as a flat table of dotted keys, for help and for reading overrides."""

import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import magnn.conf
from magnn.settings import GROUP_SCHEMAS, Settings

CONFIG_FOLDER = Path(magnn.conf.__file__).parent
GROUPS = ("sensor", "solver", "prior", "model", "experiment")


def group_options(group: str) -> list[str]:
    """Return the presets of a config group."""
    return sorted(path.stem for path in (CONFIG_FOLDER / group).glob("*.yaml"))


def leaves(schema: Any, prefix: str = "") -> Iterator[tuple[str, dataclasses.Field[Any]]]:
    """Yield the dotted key and the declaration of each setting under a dataclass."""
    for field in dataclasses.fields(schema):
        if dataclasses.is_dataclass(field.type):
            yield from leaves(field.type, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, field


@functools.cache
def all_settings() -> dict[str, dataclasses.Field[Any]]:
    """Return every setting of every solver and model."""
    table = dict(leaves(Settings))
    for group, schemas in GROUP_SCHEMAS.items():
        for schema in schemas.values():
            table.update(leaves(schema, f"{group}."))
    return table


def is_text(key: str) -> bool:
    """Whether a setting holds free text, such as a path, that Hydra's grammar would reject or alter."""
    return key in all_settings() and all_settings()[key].type in (str, str | None)


def is_list(key: str) -> bool:
    """Whether a setting always holds a list."""
    return key in all_settings() and str(all_settings()[key].type).startswith("list[")
