"""A Shapefile is several files with one name."""

from pathlib import Path

# The index, the attributes, the coordinate system and the encoding.
_SUFFIXES = (".shx", ".dbf", ".prj", ".cpg")


def shapefile_parts(path: Path) -> dict[str, Path]:
    """The other files of a Shapefile that are there, by their suffixes in lower case. Any other file has none."""
    if path.suffix.lower() != ".shp":
        return {}
    names = [path.with_suffix(spelt) for suffix in _SUFFIXES for spelt in (suffix.upper(), suffix)]
    return {name.suffix.lower(): name for name in names if name.is_file()}
