"""The list of outputs, and writing those of one cycle: all of them or none."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from time import perf_counter

from oi_surface.errors import require
from oi_surface.io.files.atomic import write_whole
from oi_surface.io.files.csv_output import write_csv
from oi_surface.io.grids.netcdf import write_netcdf
from oi_surface.io.products.geotiff_file import GEOTIFF
from oi_surface.io.products.members_file import MEMBERS
from oi_surface.io.products.metrics import METRICS
from oi_surface.io.products.product import Made, Product
from oi_surface.io.products.store.writing import STORE


def _analysis(made: Made, path: Path) -> None:
    write_netcdf(made.analysis, path, compress="precision" in made.analysis.attrs)


def _updated_background(made: Made, path: Path) -> None:
    from oi_surface.io.products.updated_background import write_updated_background

    assert made.background_file is not None
    fields = made.on_model_grid()
    values = fields[made.variable.name]
    write_updated_background(
        made.background_file, path, made.background, values, fields.get("swe"), made.label_as_analysis
    )


def _table(key: str, exact: bool = False) -> Product:
    return Product(key, lambda made, path: write_csv(getattr(made, key), path, exact))


def _summary(made: Made, path: Path) -> None:
    made.summary["seconds"]["write"] = round(perf_counter() - made.finished, 4)
    path.write_text(json.dumps(made.summary, indent=2) + "\n", encoding="utf-8")


# They are written in this order, and appear in the reverse order. So the summary holds the time that the others
# took, and a cycle is done if its analysis exists. Of the records of one key, the first that fits is taken.
PRODUCTS = (
    STORE,
    GEOTIFF,
    Product("analysis", _analysis),
    Product("updated_background", _updated_background),
    MEMBERS,
    _table("feedback"),
    _table("sites"),
    _table("memory", exact=True),
    Product("summary", _summary),
    METRICS,
)


def products_for(paths: Mapping[str, Path]) -> dict[Path, Product]:
    """The record for each key's path. It raises if one needs an extra that is not installed."""
    left, found = dict(paths), {}
    for product in PRODUCTS:
        path = left.get(product.key)
        if path and (not product.suffixes or path.suffix.lower() in product.suffixes):
            found[left.pop(product.key)] = product
            if product.needs:
                module, extra, purpose = product.needs
                require(module, extra, f"{path}: {purpose}")
    return found


def write_outputs(made: Made, products: Mapping[Path, Product]) -> None:
    """Write what `products_for` gave. After a failure, every output is as it was."""
    with ExitStack() as folders:
        for path, product in products.items():
            if product.add:
                folders.enter_context(product.add(made, path))
        write_whole({path: partial(one.write, made) for path, one in products.items() if one.write})
