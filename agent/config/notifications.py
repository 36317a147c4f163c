"""[[notifications]]: where alerts go besides MQTT. A URL may hold a password, so no message repeats it."""

import os
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import SecretStr, ValidationInfo, field_validator, model_validator

from agent.config.values import Name, Section, beside_the_file
from agent.errors import InputError


class NotificationConfig(Section):
    name: Name
    url: SecretStr | None = None
    url_env: Name | None = None
    url_file: Path | None = None
    min_severity: Literal["warning", "critical"] = "warning"
    structures: tuple[Name, ...] = ()  # none: all

    @field_validator("url", "url_env", "url_file", mode="before")
    @classmethod
    def _check_text(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, str) or not value.isprintable():
            raise ValueError("expected one line of text in quotes")
        if info.field_name != "url" and "://" in value:
            raise ValueError("expected the place where the URL is kept; the URL itself goes in `url`")
        return beside_the_file(value, info) if info.field_name == "url_file" else value

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if sum(source is not None for source in (self.url, self.url_env, self.url_file)) != 1:
            raise ValueError("expected exactly one of url, url_env and url_file")
        return self

    def read_url(self) -> str:
        """Raises InputError. It is read only by what sends, so that a backtest needs no secrets."""
        where = f"the notification {self.name!r}"
        if self.url_file:
            try:
                return self.url_file.read_text("utf-8-sig", errors="replace").strip()
            except OSError as error:
                raise InputError(f"{where}: cannot read {self.url_file}: {error.strerror}") from None
        if self.url_env and self.url_env not in os.environ:
            raise InputError(f"{where}: the environment variable {self.url_env} is not set")
        return (self.url.get_secret_value() if self.url else os.environ[str(self.url_env)]).strip()
