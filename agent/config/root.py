"""The top level of the file."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, field_validator

from agent.config.mqtt import MqttConfig
from agent.config.structures import StructureConfig
from agent.config.values import Section, check_unique
from agent.config.web import WebConfig


class Config(Section):
    data_dir: Annotated[Path, Field(validate_default=True)] = Path("data")
    mqtt: MqttConfig = MqttConfig()
    web: WebConfig = WebConfig()
    structures: Annotated[tuple[StructureConfig, ...], Field(min_length=1)]

    @field_validator("data_dir", mode="before")
    @classmethod
    def _beside_the_file(cls, path: Any, info: ValidationInfo) -> Path:
        if not isinstance(path, str | Path) or not str(path).isprintable():
            raise ValueError(f"expected a folder such as \"data\" (with backslashes, in 'single quotes'), not {path!r}")
        return (info.context or {}).get("folder", Path()) / path

    @field_validator("structures")
    @classmethod
    def _check_names(cls, structures: tuple[StructureConfig, ...]) -> tuple[StructureConfig, ...]:
        check_unique((structure.name for structure in structures), "structure")
        return structures
