"""[web]: the address set aside for the operator's page."""

import re

from pydantic import field_validator

from agent.config.values import Section


class WebConfig(Section):
    listen: str = "127.0.0.1:8470"

    @field_validator("listen")
    @classmethod
    def _check_listen(cls, listen: str) -> str:
        match = re.fullmatch(r"\S+:(\d{1,5})", listen, re.ASCII)
        if not match or int(match[1]) > 65535:
            raise ValueError(f'expected a host and port such as "127.0.0.1:8470", not {listen!r}')
        return listen
