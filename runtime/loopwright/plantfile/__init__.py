"""Loading and checking plant files."""

from loopwright.plantfile.plant import Plant, load
from loopwright.plantfile.problems import PlantFileError, Problem

__all__ = ["Plant", "PlantFileError", "Problem", "load"]
