"""Writes docs/reference.md from the declarations of the installed types, and from the commands."""

import dataclasses
import inspect
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from typer.main import get_command

from loopwright.cli.app import app
from loopwright.core import Device, Port
from loopwright.core.config import Section
from loopwright.core.durations import format_duration, parse_duration
from loopwright.core.faults import Habits
from loopwright.core.linear import TransferFunction
from loopwright.core.service import Service
from loopwright.plantfile import load
from loopwright.plantfile.entries import SUPERVISORS
from loopwright.plantfile.examples import examples
from loopwright.plantfile.layout import ONLINE
from loopwright.plantfile.registry import Registry
from loopwright.plantfile.sections import Header, InvariantConfig, ScenarioConfig, TaskConfig
from loopwright.plantfile.validation import keys_of, section_in, tunable_keys
from loopwright_plants.equations import Equations

INTRODUCTION = """# Reference

Generated from the code by `make docs`. A key marked † is a parameter, which can be read and set while running
as `NAME.key`. A port marked † can be set. Every device, tag, block, interlock, alarm and model also takes
`label` (the plant's own tag) and `description`.

[The file](#the-file), [blocks](#blocks), [devices](#devices), [models](#models), [services](#services),
[commands](#commands).
"""
UNLISTED = ("label", "description", "type")


def default_of(field: Any) -> str:
    if field.is_required() and "The default is" not in (field.description or ""):
        return "required"
    if not isinstance(field.default, bool | int | float | str) or field.default == "":
        return ""
    is_duration = any(getattr(one, "func", None) is parse_duration for one in field.metadata)
    text = format_duration(field.default) if is_duration else str(field.default)
    return f"`{text.lower() if isinstance(field.default, bool) else text.removesuffix('.0')}`"


def choices_of(annotation: Any) -> tuple[str, ...]:
    if typing.get_origin(annotation) is typing.Literal:
        return typing.get_args(annotation)
    return next(filter(None, map(choices_of, typing.get_args(annotation))), ())


def row(key: str, field: Any, cls: type[Section], prefix: str) -> str:
    meaning = " ".join((field.description or "").split())
    choices = [f"`{one}`" for one in choices_of(field.annotation)]
    if not all(choice in meaning for choice in choices):
        meaning += f" One of {', '.join(choices)}."
    return f"| `{prefix}{key}`{' †' * (key in tunable_keys(cls))} | {default_of(field)} | {meaning} |"


def key_table(cls: type[Section], prefix: str, shown: dict[str, str], title: str) -> Iterator[str]:
    """`shown` says where each row first stood, so that a group of shared keys is explained only once."""
    here = f"{title}{f' `{prefix[:-1]}`' if prefix else ''}"
    fields = {
        key: field for key, field in keys_of(cls).items() if key not in UNLISTED or (key == "type" and prefix)
    }
    groups: dict[str, list[str]] = {}
    for key, field in fields.items():
        groups.setdefault(shown.setdefault(row(key, field, cls, ""), here), []).append(key)
    for first, keys in groups.items():
        if first != here and len(keys) >= 4:
            yield f"| {', '.join(f'`{prefix}{key}`' for key in keys)} | | As for {first}. |"
            continue
        for key in keys:
            yield row(key, fields[key], cls, prefix)
            nested = section_in(fields[key].annotation)
            if nested is TransferFunction:
                yield f"| `{prefix}{key}.*` | | The keys of [a transfer function](#a-transfer-function). |"
            elif nested and key != "profile":
                many = typing.get_origin(fields[key].annotation) in (dict, list)
                yield from key_table(nested, f"{prefix}{key}.{'*.' * many}", shown, title)


def ports_of(cls: Any, config: Any) -> dict[str, Port]:
    if cls is None or issubclass(
        cls, Equations | Service
    ):  # the ports of the first are whatever the file names
        return {}
    if not issubclass(cls, Device):
        config, period = config or (cls.Config.model_construct(), 1.0)
        return {port.name: port for port in cls.ports_at(config, period)}
    ports = {ONLINE.name: ONLINE}
    for port in cls("NAME", config[0]).ports if config else ():
        owner, _, name = port.name.partition(".")
        ports[name if owner == "NAME" else f"TAG.{name}"] = dataclasses.replace(
            port, unit=port.unit * (name != "position")
        )
    return ports


def command_pages(command: Any, name: str) -> Iterator[str]:
    if hasattr(command, "commands"):
        for word, one in command.commands.items():
            if not one.hidden:
                yield from command_pages(one, f"{name} {word}")
        return
    hints, usage, rows = typing.get_type_hints(command.callback), [name], []
    for one in command.params:
        if one.hidden:
            continue
        value = one.metavar or "|".join(choices_of(hints[one.name]))
        if one.param_type_name == "option":
            spelt = f"{one.opts[0]} {value}".strip()
            usage += [spelt] * one.required
        else:
            spelt = value or one.name.upper()
            usage.append(spelt if one.required or spelt.startswith("[") else f"[{spelt}]")
        if one.help:
            unset = one.default is None or one.default is False
            default = "required" if one.required else "" if unset else f"`{one.default}`"
            cells = (f"`{spelt}`", default, one.help.replace("\\[", "["))  # that escape is the terminal's
            rows.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    yield f"### {name}\n\n`{' '.join(usage)}`\n\n{command.help}\n"
    if rows:
        yield "\n".join(["| Argument | Default | Meaning |", "|---|---|---|", *rows, ""])


def reference() -> str:
    registry, lines = Registry(), [INTRODUCTION]
    shown: dict[str, str] = {}
    # Some types take their ports from their keys, so the example with the most of them is used.
    used = [
        (plant, entry) for plant in map(load, examples().values()) for entry in plant.layout.entries.values()
    ]
    configs: dict[Any, Any] = {}
    for plant, entry in used:
        ours = entry.config, plant.tasks[plant.task_of[entry.name]].period
        if entry.cls not in configs or len(ports_of(entry.cls, ours)) > len(
            ports_of(entry.cls, configs[entry.cls])
        ):
            configs[entry.cls] = ours

    def describe(title: str, config: type[Section], cls: Any = None) -> None:
        lines.extend([f"### {title}\n", *([f"{inspect.getdoc(cls)}\n"] if cls else [])])
        lines.extend(
            ["| Key | Default | Meaning |", "|---|---|---|", *key_table(config, "", shown, title), ""]
        )
        if ports := ports_of(cls, configs.get(cls)):
            lines.extend(["| Port | Meaning |", "|---|---|"])
            for name, port in ports.items():
                unit = (
                    f" In {port.unit}."
                    if port.unit and "." not in name and "unit" not in keys_of(config)
                    else ""
                )
                lines.append(f"| `{name}`{' †' * port.settable} | {port.meaning}{unit} |")
        if profile := keys_of(config).get("profile"):
            lines.extend(
                [
                    "",
                    f"A profile for `{title}` has these keys.\n",
                    "| Key | Default | Meaning |",
                    "|---|---|---|",
                ]
            )
            lines.extend(
                key_table(section_in(profile.annotation) or config, "", shown, f"the {title} profile")
            )
        lines.append("")

    lines.append("## The file\n")
    for title, config in (
        ("top level", Header),
        ("tasks", TaskConfig),
        ("habits", Habits),
        ("invariants", InvariantConfig),
        ("scenarios", ScenarioConfig),
        ("a transfer function", TransferFunction),
    ):
        describe(title, config)
    for title, cls in SUPERVISORS.items():
        describe(title, cls.Config, cls)
    for section in ("blocks", "devices", "models", "services"):
        lines.append(f"## {section.capitalize()}\n")
        for name in registry.names(section):
            cls = registry.find(section, name)
            describe(name, cls.Config, cls)
    lines.append(f"## Commands\n\n{app.info.epilog} [Commands](commands.md) describes their output.\n")
    return "\n".join([*lines, *command_pages(get_command(app), "loopwright")])


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8")
