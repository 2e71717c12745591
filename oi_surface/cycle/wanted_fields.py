"""What a config asks of the readers of gridded files."""

from oi_surface.config import Config
from oi_surface.io.grids.fields import Wanted


def wanted_by(config: Config) -> Wanted:
    """The fields that the analysis needs from its background."""
    sigma, correlation = config.errors.background, config.correlation
    uses_altitude = (
        correlation.vertical_m,
        config.lapse_rate,
        config.qc.max_height_difference_m,
        config.snow.cover,
        config.errors.height,
    )
    return Wanted(
        config.record,
        config.time,
        config.background,
        possible=config.qc.gross,
        sigma=sigma if isinstance(sigma, str) else None,
        density=config.snow.density,
        covariates=config.trend,
        needs_altitude=any(uses_altitude),
        needs_land=correlation.land_sea != "none" or config.record.surface != "all",
    )
