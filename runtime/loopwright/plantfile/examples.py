"""The example plant files that ship with Loopwright."""

from pathlib import Path


def examples() -> dict[str, Path]:
    package = Path(__file__).resolve().parents[1]
    installed, checkout = package / "examples", package.parents[1] / "config"
    folder = installed if installed.is_dir() else checkout
    return {path.stem: path for path in sorted(folder.glob("*.yaml"), key=lambda path: path.stem)}
