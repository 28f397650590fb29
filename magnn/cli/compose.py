"""From `key=value` words to typed settings, through Hydra."""

import difflib
import functools
from collections.abc import Sequence
from typing import cast

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from magnn.cli.catalog import COMMANDS
from magnn.cli.schema import CONFIG_FOLDER, GROUPS, all_settings, group_options, is_list, is_text
from magnn.errors import InputError
from magnn.settings import GROUP_SCHEMAS, Settings

_store = ConfigStore.instance()
_store.store("_settings", Settings)
for _group, _schemas in GROUP_SCHEMAS.items():
    for _name, _schema in _schemas.items():
        _store.store(_name, _schema, group=_group)


def compose_settings(command: str, overrides: Sequence[str] = ()) -> Settings:
    """Return a command's settings with the overrides applied, or raise `InputError` for the first that is wrong."""
    pairs = [(key.lstrip("+"), value) for key, _, value in (word.partition("=") for word in overrides)]
    choices = {key: _checked_choice(key, value) for key, value in pairs if key in GROUPS}
    if "solver" not in choices:
        choices["solver"] = COMMANDS[command].solver
    GlobalHydra.instance().clear()
    with initialize_config_dir(str(CONFIG_FOLDER), version_base="1.3"):
        config = compose("config", [f"{group}={option}" for group, option in choices.items()])
    for key, value in pairs:
        if key not in GROUPS:
            _apply(config, key, value)
    try:
        settings = cast(Settings, OmegaConf.to_object(config))
    except OmegaConfBaseException as error:
        raise InputError(f"The settings cannot be resolved: {str(error).splitlines()[0]}.") from error
    if settings.seed < 0:
        raise InputError(f"seed={settings.seed} is negative. Give a whole number from 0 up.")
    return settings


def command_options(command: str, group: str) -> list[str]:
    """Return the presets of a group that suit a command: of the solvers, only its own."""
    return [option for option in group_options(group) if group != "solver" or is_solver_of(command, option)]


def is_solver_of(command: str, solver: str) -> bool:
    """Whether a solver is of the same family as the command's default one."""
    return solver == COMMANDS[command].solver or _family(solver) is _family(COMMANDS[command].solver)


@functools.cache
def _family(solver: str) -> type:
    return type(compose_settings("info", [f"solver={solver}"]).solver)


def escape_interpolation(text: str) -> str:
    """Return text that OmegaConf keeps as it is. It reads ${ as an interpolation, and backslashes before as escapes."""
    *heads, tail = text.split("${")
    return "".join(head + "\\" * (len(head) - len(head.rstrip("\\"))) + "\\${" for head in heads) + tail


def _checked_choice(group: str, option: str) -> str:
    options = group_options(group)
    if option not in options:
        raise InputError(
            f"{group}={option} is unknown.{suggestion(option, options)} Choose from: {', '.join(options)}."
        )
    return option


def _apply(config: DictConfig, key: str, text: str) -> None:
    known = _keys(config)
    if key not in known:
        group = key.partition(".")[0]
        if key in all_settings() and group in GROUP_SCHEMAS:
            raise InputError(
                f"{key} is not a setting of {group}={config[group].name}. "
                f"It has: {', '.join(name for name in known if name.startswith(group + '.'))}."
            )
        raise InputError(f"{key} is not a setting.{suggestion(key, [*known, *GROUPS])} --help lists them all.")
    try:
        OmegaConf.update(config, key, _value(key, text), merge=False)
    except (OmegaConfBaseException, HydraException) as error:
        cause = "it cannot be parsed" if isinstance(error, OverrideParseException) else str(error).splitlines()[0]
        meaning = all_settings()[key].metadata.get("help") if key in all_settings() else None
        raise InputError(
            f"{key}={text} is not valid: {cause}." + (f" {key} is: {meaning}." if meaning else "")
        ) from error


def _value(key: str, text: str) -> object:
    from hydra.core.override_parser.overrides_parser import OverridesParser

    if is_text(key) and text != "null":
        if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
            text = text[1:-1]
        return escape_interpolation(text)
    if text != "null" and not text.startswith(("[", "${")) and (is_list(key) or (key == "clean" and "," in text)):
        text = f"[{text}]"
    override = OverridesParser.create().parse_override(f"value={text}")
    if override.is_sweep_override():
        raise InputError(f"{key}={text} gives several values. Add -m to run each; a decimal mark is a point.")
    return override.value()


def _keys(config: DictConfig, prefix: str = "") -> list[str]:
    keys = []
    for name, value in config.items_ex(resolve=False):
        keys += _keys(value, f"{prefix}{name!s}.") if isinstance(value, DictConfig) else [f"{prefix}{name!s}"]
    return keys


def suggestion(word: str, known: Sequence[str]) -> str:
    """Return a sentence that offers the nearest known word, or nothing."""
    nearest = [key for key in known if key.endswith("." + word)] or difflib.get_close_matches(word, known, 1, 0.5)
    return f" Did you mean {nearest[0]}?" if nearest else ""
