"""What a study is, and its trials as arrays: the types that all the layers above share.

It may import ``problems``. Shapes in ``pmto`` are written with these letters:

    n  rows                     K  fixed tasks
    S  solution parameters      T  task parameters
    W  S + T: a *point* is a solution's codes and then its task's
    M  objectives               R  results of a trial: the objectives, then the limited outputs
"""

from pmto._core.carrying import (
    LEVEL,
    OBJECTIVE,
    Amendment,
    Past,
    Record,
    carried_history,
    level_names,
)
from pmto._core.composer import FeatureComposer
from pmto._core.definition import Definition, distinct_rows
from pmto._core.errors import PmtoWarning, SimulatorError, StorageError, warn
from pmto._core.files import (
    SQLITE_HEADER,
    Arrays,
    PathLike,
    check_unpacked_size,
    database_address,
    is_database,
    pack,
    replacing,
    unpack,
)
from pmto._core.history import (
    DROPPED,
    FAILED,
    NO_IDS,
    OK,
    PENDING,
    STATUSES,
    Action,
    Evaluations,
    Event,
    History,
    Ids,
    best_of_each_task,
)
from pmto._core.holding import Holding, feature_sources
from pmto._core.keys import MIXER, Keys, Lookup, row_keys
from pmto._core.lengths import settle_lengths, usual_lengths, with_fixed_lengths
from pmto._core.outputs import compacted
from pmto._core.past_levels import GONE, levels_in, meant_by_statement
from pmto._core.past_points import (
    TARGET,
    Column,
    Place,
    Stretch,
    gaps,
    in_earlier_units,
    latest_stated,
    places,
    renamed,
    revised,
    unit_of,
)
from pmto._core.past_results import Names, Told, stated_noise
from pmto._core.plan import Plan
from pmto._core.results import (
    Convergence,
    Elites,
    Front,
    RobustDesign,
    Transfer,
    best_rows,
    convergence,
    front_of,
)
from pmto._core.table_text import (
    Wanted,
    as_text,
    has_options,
    is_blank,
    key_of,
    labels,
    space_cells,
    space_columns,
    unguarded,
)
from pmto._core.targets import task_with_targets, with_targets
from pmto._core.task_set import definition_of, read_definition
from pmto._core.text import decode, folded, unicode_encoding
from pmto._core.trial import Trial, Trials
from pmto._core.units import PREFIXES, SAME, SYMBOL, Scale, conversion, spelled, split_prefix
from pmto._core.usage import BaselineTable, UsageTable, codes_of, columns_of
from pmto._core.validation import Check, Validation, findings, read_validation
from pmto._core.wording import (
    counted,
    listed,
    notebook_view,
    number,
    numbers,
    objective_names,
    with_unit,
)

__all__ = [
    "Action",
    "Amendment",
    "Arrays",
    "BaselineTable",
    "Check",
    "Column",
    "Convergence",
    "DROPPED",
    "Definition",
    "Elites",
    "Evaluations",
    "Event",
    "FAILED",
    "FeatureComposer",
    "Front",
    "GONE",
    "History",
    "Holding",
    "Ids",
    "Keys",
    "LEVEL",
    "Lookup",
    "MIXER",
    "NO_IDS",
    "Names",
    "OBJECTIVE",
    "OK",
    "PENDING",
    "PREFIXES",
    "Past",
    "PathLike",
    "Place",
    "Plan",
    "PmtoWarning",
    "Record",
    "RobustDesign",
    "SAME",
    "SQLITE_HEADER",
    "STATUSES",
    "SYMBOL",
    "Scale",
    "SimulatorError",
    "StorageError",
    "Stretch",
    "TARGET",
    "Told",
    "Transfer",
    "Trial",
    "Trials",
    "UsageTable",
    "Validation",
    "Wanted",
    "as_text",
    "best_of_each_task",
    "best_rows",
    "carried_history",
    "check_unpacked_size",
    "codes_of",
    "columns_of",
    "compacted",
    "convergence",
    "conversion",
    "counted",
    "database_address",
    "decode",
    "definition_of",
    "distinct_rows",
    "feature_sources",
    "findings",
    "folded",
    "front_of",
    "gaps",
    "has_options",
    "in_earlier_units",
    "is_blank",
    "is_database",
    "key_of",
    "labels",
    "latest_stated",
    "level_names",
    "levels_in",
    "listed",
    "meant_by_statement",
    "notebook_view",
    "number",
    "numbers",
    "objective_names",
    "pack",
    "places",
    "read_definition",
    "read_validation",
    "renamed",
    "replacing",
    "revised",
    "row_keys",
    "settle_lengths",
    "space_cells",
    "space_columns",
    "spelled",
    "split_prefix",
    "stated_noise",
    "task_with_targets",
    "unguarded",
    "unicode_encoding",
    "unit_of",
    "unpack",
    "usual_lengths",
    "warn",
    "with_fixed_lengths",
    "with_targets",
    "with_unit",
]
