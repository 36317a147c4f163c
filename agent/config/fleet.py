"""[fleet]: a Dask cluster that makes the assessments."""

from urllib.parse import urlsplit

from pydantic import field_validator

from agent.config.values import Section


class FleetConfig(Section):
    scheduler: str | None = None  # None: one process on this machine

    @field_validator("scheduler")
    @classmethod
    def _check_address(cls, address: str) -> str:
        try:
            parts = urlsplit(address)
            valid = parts.scheme in ("tcp", "tls") and parts.hostname and parts.port and not parts.path.strip("/")
        except ValueError:
            valid = False
        if not valid or "@" in address:
            raise ValueError('expected a Dask scheduler\'s address, such as "tcp://host:8786" or "tls://host:8786"')
        return f"{parts.scheme}://{parts.netloc}"
