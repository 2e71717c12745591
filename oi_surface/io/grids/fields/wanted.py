"""What is wanted of a background. The cycle takes it from the config, which no reader sees."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from math import inf

from oi_surface.config.grid_keys import BackgroundConfig
from oi_surface.io.grids.fields.catalogue import Parameter, parameter_for
from oi_surface.variables import Variable


@dataclass(frozen=True)
class Wanted:
    """The variable and the time to read, and the fields that must go with it."""

    variable: Variable
    time: datetime | None = None  # of the analysis; None: the file's only time
    background: BackgroundConfig = field(default_factory=BackgroundConfig)
    possible: tuple[float, float] = (inf, -inf)  # SI values that the config allows, whatever is usual
    sigma: str | None = None  # the name of the field of σb
    density: float | str | None = None  # of snow: a number, or the name of a field
    needs_altitude: bool = False  # a fault in a field that is not needed is only a warning
    needs_land: bool = False
    covariates: tuple[str, ...] = ()  # further fields, read where the files have them

    @property
    def parameter(self) -> Parameter:
        return replace(parameter_for(self.variable), possible=self.possible)
