"""The error statistics in words."""

from collections.abc import Mapping
from typing import Any

from oi_surface.method.verdict.wording import source_title
from oi_surface.report.display import Display
from oi_surface.text import rounded
from oi_surface.variables import Variable


def describe_statistics(
    sections: Mapping[str, Mapping[str, Any]], record: Variable, display: Display
) -> dict[str, str]:
    """A label and a text for each term that is on. `sections` is what `Covariance.settings` gives."""
    errors, correlation = sections["errors"], sections["correlation"]
    growth, front, coast = errors.get("growth"), correlation["front"], correlation["land_sea"]

    direction = correlation.get("anisotropy")

    def error(sigma: float) -> str:
        if not growth:
            return display.difference(sigma)
        amount = f"background in {record.units} + {rounded(errors['growth_offset'])}"
        return f"{display.difference(sigma)} × ({amount}) to the power {growth:.2f}"

    sigma_b = errors["background"]
    terms = {
        "Background error σb": (
            f"{rounded(errors['scale'])} × the field {sigma_b}"
            if isinstance(sigma_b, str)
            else error(sigma_b)
        ),
        "Observation error σo": error(errors["observation"]),
        "Added to σo for height": errors.get("height") and f"{display.difference(errors['height'])} per km",
        "Correlation": f"{correlation['model']}, over {rounded(correlation['length_km']):g} km",
        "Direction": direction
        and f"{rounded(direction['ratio']):g} times as long towards {direction['direction']:.0f}° as across",
        "Vertical scale": correlation["vertical_m"] and f"{rounded(correlation['vertical_m']):g} m",
        "Front scale": front
        and (display.difference(front) if growth is None else f"{rounded(front)} √{record.units}"),
        "Land and sea": {"none": None, "mask": "kept apart"}.get(
            coast, f"a scale of {coast} in land fraction"
        ),
    }
    for source, shared in errors.get("correlated", {}).items():
        terms[f"Correlated errors of {source_title(source)}"] = (
            f"{shared['share']:.0%}, over {shared['length_km']:g} km"
        )
    return {label: text for label, text in terms.items() if text}
