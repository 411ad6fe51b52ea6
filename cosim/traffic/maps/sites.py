"""The names by which `place` reads its candidates."""

from cosim.traffic.sites.reading import Sites, read_sites

__all__ = ["Sites", "read_sites"]
