"""The results of `tune`, as text for a terminal. Figures are in SI units, as in a config."""

from typing import Any

import pandas as pd

from oi_surface.evaluate.tuning.proposal import Proposal
from oi_surface.evaluate.tuning.samples import departures
from oi_surface.evaluate.tuning.scoring import Candidate
from oi_surface.evaluate.tuning.structure_function import Pairs, intercept
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.verdict.rows import rms
from oi_surface.text import counted, paragraph, rounded, table

_SETTINGS = ("model", "σb", "σo", "length_km", "vertical_m", "front", "ratio")


def describe_tuning(proposal: Proposal, horizontal: Pairs, vertical: Pairs, units: str) -> str:
    tuning, level = proposal.tuning, horizontal.observed()
    what = "differences" if proposal.from_forecasts else "departures"
    parts = [
        f"{len(departures(tuning.samples))} {what} at {len(tuning.samples)} times, RMS "
        f"{rms(departures(tuning.samples)):.3g}{'' if units == '1' else ' ' + units}, with "
        f"{counted(tuning.gross_errors, 'outlier')} set aside. "
        f"The nearest neighbour is typically {tuning.network.spacing_km:.3g} km away.",
        _bins("km apart", level),
        _bins("m apart in height", vertical.observed()) if "vertical_m" in tuning.priors else "",
    ]
    if not proposal.from_forecasts and (sigma_o := intercept(level)) is not None:
        parts.append(f"The intercept at zero distance (Hollingsworth and Lönnberg) gives σo = {sigma_o:.3g}.")

    def row(label: str, statistics: Covariance, scored: Candidate | None) -> list[Any]:
        numbers = [
            getattr(statistics, name) for name in ("sigma_b", "sigma_o", "length_km", "vertical_m", "front")
        ]
        ratios = [f"{ratio:.2f}" for ratio in (scored.variance_ratio, scored.misfit_ratio)] if scored else []
        return [
            label,
            statistics.model,
            *map(rounded, numbers),
            statistics.anisotropy and rounded(statistics.anisotropy.ratio),
            *([f"{scored.rmse:#.4g}", *ratios] if scored else []),
        ]

    comparable = not proposal.from_forecasts  # there, the fitted σo is only the grid's noise
    rows = [
        row("present", tuning.present.statistics, tuning.present if comparable else None),
        *(row("chosen" if one is tuning.chosen else "", one.statistics, one) for one in tuning.candidates),
        *(
            row("refined, chosen" if one is tuning.chosen else "refined", one.statistics, one)
            for one in filter(None, [tuning.refined])
        ),
        row("tuned", proposal.statistics, None),
    ]
    parts.append(table(["", *_SETTINGS, "RMSE", "q background", "q OI"], rows))
    parts.append(
        paragraph(
            f"RMSE is of leave-one-out at {len(tuning.scored)} of the times, where the departures have an RMS of "
            f"{rms(departures(tuning.scored)):#.4g}. The checks' mean q is 1 if the variances are true. "
            "Where RMSEs differ only by chance, likelihood decides. "
            + ("`refined` is the best of them, moved to a smaller RMSE. " if tuning.refined else "")
            + "`tuned` is the chosen one, fitted again to all the times."
        )
    )
    parts.append("\n".join(paragraph(f"- {note}", "  ") for note in proposal.notes))
    return "\n\n".join(filter(None, parts))


def _bins(label: str, bins: pd.DataFrame) -> str:
    rows = [
        [rounded(apart), pairs, f"{structure:#.3g}", f"{correlation:.2f}"]
        for apart, pairs, structure, correlation in bins.itertuples(index=False)
    ]
    return table([label, "pairs", "structure", "autocorrelation"], rows, left=0) if rows else ""
