"""The JSON Schema of a plant file, for editors."""

from typing import Any

from pydantic.json_schema import models_json_schema

from loopwright.core.faults import Habits
from loopwright.plantfile.entries import SUPERVISORS
from loopwright.plantfile.registry import BASES, OWN_CLASS, Registry
from loopwright.plantfile.sections import FORMAT_VERSION, Header, InvariantConfig, ScenarioConfig, TaskConfig


def json_schema() -> dict[str, Any]:
    """It covers every installed type. It knows keys and kinds of value; only `load` checks the wiring."""
    registry = Registry()
    typed = {
        section: {name: registry.find(section, name).Config for name in registry.names(section)}
        for section in BASES
    }
    plain: dict[str, Any] = {
        "tasks": TaskConfig,
        "habits": Habits,
        "invariants": InvariantConfig,
        "scenarios": ScenarioConfig,
    }
    plain |= {key: cls.Config for key, cls in SUPERVISORS.items()}
    services = {name: registry.find("services", name).Config for name in registry.names("services")}
    classes = [
        Header,
        *plain.values(),
        *services.values(),
        *(cls for kinds in typed.values() for cls in kinds.values()),
    ]
    refs, schema = models_json_schema([(cls, "validation") for cls in classes])

    entries: dict[str, Any] = {section: refs[cls, "validation"] for section, cls in plain.items()}
    for section, kinds in typed.items():
        entries[section] = {
            "type": "object",
            "required": ["type"],
            "properties": {
                "type": {"anyOf": [{"enum": list(kinds)}, {"type": "string", "pattern": OWN_CLASS}]}
            },
            "allOf": [
                {
                    "if": {"required": ["type"], "properties": {"type": {"const": name}}},
                    "then": refs[cls, "validation"],
                }
                for name, cls in kinds.items()
            ],
        }
    # A default is held in seconds and the like, which is not how a file would spell it.
    for definition in schema["$defs"].values():
        for key in definition.get("properties", {}).values():
            if isinstance(key.get("default"), float) and key.get("type") != "number":
                del key["default"]
    for kinds in typed.values():
        for cls in kinds.values():
            definition = schema["$defs"][refs[cls, "validation"]["$ref"].rpartition("/")[2]]
            if profile := definition["properties"].get("profile"):
                definition["required"].remove("profile")
                profile["anyOf"] = [{"type": "string"}, {"$ref": profile.pop("$ref")}]
    root = schema["$defs"].pop(Header.__name__)
    root["properties"]["version"]["const"] = FORMAT_VERSION
    for section, entry in entries.items():
        description = root["properties"][section]["description"]
        root["properties"][section] = {
            "description": description,
            "type": ["object", "null"],
            "additionalProperties": entry,
        }
    root["properties"]["services"] = {
        "description": root["properties"]["services"]["description"],
        "type": ["object", "null"],
        "properties": {
            name: {"anyOf": [refs[cls, "validation"], {"type": "null"}]} for name, cls in services.items()
        },
        "additionalProperties": False,
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **root,
        "title": "Loopwright plant file",
        **schema,
    }
