"""Optional dependencies."""

from importlib.util import find_spec

COMPILES = (
    ". Except on Linux with Python 3.11, that compiles PyBullet, which needs a C++ compiler and "
    "Python's headers"
)


def require(module: str, extra: str, user: str) -> None:
    """Refuse at once, without importing, if ``module`` is not installed."""
    if find_spec(module) is None:
        advice = f'pip install "pmto[{extra}]"{COMPILES if extra == "control" else ""}'
        raise ModuleNotFoundError(f"{user} needs {module}: {advice}", name=module)
