"""A copy of an FA file with changed fields. The extension zone stays as it was."""

import shutil
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from oi_surface.errors import InputError
from oi_surface.io.grids import fa_library
from oi_surface.io.grids.fa import call_library
from oi_surface.io.products.updated_file import Change, Updater


def _write(source: Path, target: Path, changes: Sequence[Change], analysis_time: datetime | None) -> None:
    fields = {change.name: change.values for change in changes if np.isfinite(change.values).any()}
    shutil.copyfile(source, target)
    try:
        if fields or analysis_time:
            call_library(source, fa_library.write_fields, str(target.absolute()), fields, analysis_time)
    except InputError:
        with target.open("ab") as file:  # the Fortran hides a full disk, and a plain write names it
            file.write(bytes(2**20))
        raise


FA_UPDATER = Updater("FA", _write)
