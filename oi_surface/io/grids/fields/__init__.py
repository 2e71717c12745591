"""Gridded fields: from xarray datasets to arrays in SI units, and back. Nothing here touches a file."""

from oi_surface.io.grids.fields.background import Background, extract_background
from oi_surface.io.grids.fields.cover_classes import classify_cover
from oi_surface.io.grids.fields.cover_pixels import check_cover_age, sample_cover
from oi_surface.io.grids.fields.ensemble_fields import extract_members
from oi_surface.io.grids.fields.frame import Frame
from oi_surface.io.grids.fields.output import analysis_dataset
from oi_surface.io.grids.fields.terrain import Terrain, extract_terrain
from oi_surface.io.grids.fields.wanted import Wanted

__all__ = [
    "Background",
    "Frame",
    "Terrain",
    "Wanted",
    "analysis_dataset",
    "check_cover_age",
    "classify_cover",
    "extract_background",
    "extract_members",
    "extract_terrain",
    "sample_cover",
]
