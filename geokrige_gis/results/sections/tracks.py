"""What cleaning found, for summaries and for JSON."""

from typing import Any

import numpy as np

from geokrige_gis.io.wording import distance, figure
from geokrige_gis.survey.tracks.cleaning import Findings, Reason


def flag_counts(findings: Findings) -> dict[str, int]:
    counts = np.bincount(findings.reasons, minlength=len(Reason))
    return {reason.name.lower(): int(counts[reason]) for reason in Reason if reason != Reason.KEPT}


def cleaning_facts(findings: Findings | None) -> dict[str, Any]:
    if findings is None:
        return {}
    return {"flags": flag_counts(findings)} | ({"tracks": _track_facts(findings)} if findings.route else {})


def track_rows(findings: Findings | None, units: str | None) -> list[tuple[str, str]]:
    if findings is None or findings.route is None:
        return []
    facts = _track_facts(findings)
    passes = f"{facts['passes']:,} pass" + "es" * (facts["passes"] > 1)
    if not np.isnan(facts["swath"]):
        passes += f", about {distance(facts['swath'], units).strip()} apart"
    if findings.lag is None:
        lag = "not known: that takes several neighbouring passes in opposite directions"
    elif not findings.lag:
        lag = "none that the data show"
    else:
        lag = "" if facts["lag_seconds"] is None else f"{figure(facts['lag_seconds'], 2)} s; "
        way = "back" if findings.lag > 0 else "forward"
        lag += f"readings are moved about {distance(abs(facts['lag_distance']), units).strip()} {way} along the track"
    return [("Tracks", passes), ("Lag", lag)]


def _track_facts(findings: Findings) -> dict[str, Any]:
    assert findings.route is not None
    passes = findings.route.passes
    return {
        "passes": int(passes.number[-1]) + 1,
        "swath": passes.swath,
        "lag_seconds": findings.lag if passes.timed else None,
        "lag_distance": None if findings.lag is None else findings.lag / passes.interval * passes.step,
    }
