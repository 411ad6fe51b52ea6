"""The scenarios that come with cosim."""

from pathlib import Path


def bundled() -> dict[str, Path]:
    """By name. An editable install has them at the top of the checkout, and a wheel inside the package."""
    package = Path(__file__).parents[1]
    folder = package / "_scenarios" if (package / "_scenarios").is_dir() else package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
