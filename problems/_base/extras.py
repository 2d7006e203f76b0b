"""Optional dependencies."""

from importlib.util import find_spec


def require(module: str, extra: str, user: str) -> None:
    """Refuse at once, without importing, if ``module`` is not installed."""
    if find_spec(module) is None:
        raise ModuleNotFoundError(
            f'{user} needs {module}: pip install "pmto[{extra}]"', name=module
        )
