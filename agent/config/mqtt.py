"""[mqtt]: the broker."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from agent.config.values import Section, TopicLevel

LOOPBACK = "127.0.0.1"
_PORTS = {"mqtt": 1883, "mqtts": 8883}


class MqttConfig(Section):
    url: str | None = None  # None: the daemon runs the embedded broker
    embedded_port: Annotated[int, Field(ge=1, le=65535, strict=True)] = 1883
    agent_id: TopicLevel | None = None  # None: made up once and kept in data_dir

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if "@" in url:  # the value is not repeated, because it may hold a password
            raise ValueError("expected an address with no user name or password in it")
        try:
            parts = urlsplit(url.strip())
            valid = parts.scheme in _PORTS and parts.port != 0 and parts.path in ("", "/") and not parts.query
            valid = valid and bool((parts.hostname or "").encode("idna"))
        except ValueError:
            valid = False
        if not valid:
            raise ValueError(f'expected an address such as "mqtt://127.0.0.1:1883" or "mqtts://host", not {url!r}')
        return url.strip()

    @property
    def address(self) -> tuple[str, int]:
        if self.url is None:
            return LOOPBACK, self.embedded_port
        parts = urlsplit(self.url)
        return str(parts.hostname), parts.port or _PORTS[parts.scheme]

    @property
    def tls(self) -> bool:
        return self.url is not None and urlsplit(self.url).scheme == "mqtts"
