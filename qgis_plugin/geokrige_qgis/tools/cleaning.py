"""The tool that flags doubtful readings. Its id is public."""

from ..display import vector_styles
from ..parameters import table
from ..parameters.destinations import FeatureOutput
from ..parameters.values import Bounds
from .description import CHECKS, Tool
from .figures import Figure

TOOLS = (
    Tool(
        "clean",
        "Flag doubtful readings",
        "clean",
        "Marks the readings of a yield monitor or a sensor that should not be trusted, and says why.\n\n"
        "Choose the field with the time of each reading. The tool finds the passes, and flags their ends, stops, "
        "sudden changes of speed, overlaps, and values that are impossible or that the neighbours contradict. Nothing "
        "is deleted. Any other tool leaves out the same readings when it is given the same field.\n\n"
        "With no time field, as for soil samples, only the values are judged.",
        (
            *table.SAMPLES,
            *table.TRACKS,
            Bounds("BOUNDS", "Limits that the value cannot pass", "Such as “0; 25”. Either may be empty."),
            *(parameter for parameter in table.READING if parameter not in table.TRACKS),
            table.THREADS,
            table.OUTPUT_CRS,
            FeatureOutput(
                "OUTPUT",
                "Flagged readings",
                "Every feature, with its pass, a flag that is 1 if it is doubtful, and the reason.",
                style=vector_styles.by_reason,
                layer_name="Flagged {value}",
            ),
        ),
        (
            Figure("KEPT", "Readings kept", "rows.kept"),
            Figure("FLAGGED", "Readings flagged", "rows.flagged"),
            Figure("PASSES", "Passes", "tracks.passes"),
            Figure("LAG_SECONDS", "Lag of the readings, in seconds", "tracks.lag_seconds"),
        ),
        group=CHECKS,
        topic="tracks",
        main="INPUT FIELD TRACKS TRACKS_IN_ROW_ORDER TRACKS_BY_POSITION OUTPUT",
        advanced="BOUNDS WHERE LOCATIONS LOCATIONS_KEY VALUE_UNITS NODATA CENSORED DECIMAL SAMPLE_SUPPORT CRS "
        "PLAIN_COORDINATES SWAP_XY WORKING_CRS THREADS OUTPUT_CRS",
    ),
)
