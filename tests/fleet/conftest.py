from tests.cli.conftest import mantra  # noqa: F401
