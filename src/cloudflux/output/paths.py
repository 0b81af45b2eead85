"""The name of every file and folder in an output. These are stored, so none may change.

OUTPUT/collection.json     points at the published version
OUTPUT/leases/NAME/        who is writing a version
OUTPUT/versions/NAME/      a version, which holds everything else below
"""

from cloudflux import storage

COLLECTION = "collection.json"  # a version has one of its own once it is finished
VERSIONS = "versions"
LEASES = "leases"

# The assets of a version.
STORE = "data.zarr"
OVERVIEWS = "overview.zarr"
REPORT = "report.html"
THUMBNAIL = "thumbnail.png"
CHECKS = "checks.json"
PREDICTIONS = "predictions.csv"
SKILL = "skill.csv"
SKILL_BY_GROUP = "skill-by-group.csv"
SITES = "sites.csv"
SCREENING = "screening.json"
STEPS = "steps.json"  # where products come and go; absent if none does
MODEL = "model.json"
MODEL_ARRAYS = "model.npz"
JOB = "job.json"
RUN_LOG = "record.json"
ZARR_METADATA = "zarr.json"  # inside a store, for its root and for each array

# What resuming, `extend` and `verify` need.
RUN_SETTINGS = "run.json"  # when the version was begun, and its layout
DELETING = "deleting.json"  # present while the version is being deleted
CHECKPOINTS = "records"
AGGREGATES = "summaries"
MATCHES = "matches"
COMPARISONS = f"{AGGREGATES}/comparisons"

# What is removed when a run or an extension ends.
WORK = "work"
EXTENSION = f"{WORK}/extension.json"  # present while an extension is unfinished
RUN_WORKSPACE = "run"  # under WORK
WHOLE_RECORD = "whole"  # an extension's rechunked copies of the published steps too

# The kinds of checkpoint, each a folder under CHECKPOINTS.
LAND_TASKS = "land"
MAP_TASKS = "map"
STATIC_LAYER_TASKS = "summary"
MATCHED_TILES = "matched"  # these two are in a workspace
SHIFTED_TASKS = "shifted"
# Two checkpoints that a version has one of, as (kind, name).
FIT_CHECKPOINT = ("fit", "model")
STORE_CHECKPOINT = ("store", "metadata")


def version_folder(output: str, version: str) -> str:
    return storage.join(output, VERSIONS, version)


def lease_folder(output: str, version: str) -> str:
    return storage.join(output, LEASES, version)


def lease(output: str, version: str, number: int) -> str:
    return storage.join(lease_folder(output, version), f"{number}.json")


def checkpoint(kind: str, name: str) -> str:
    """This path and those below start at the version's folder."""
    return f"{CHECKPOINTS}/{kind}/{name}.json"


def aggregates(kind: str, task: str) -> str:
    return f"{AGGREGATES}/{kind}/{task}.npz"


def comparisons(steps: range, tile: str) -> str:
    return f"{COMPARISONS}/{steps.start}-{steps.stop}.{tile}.npz"


def time_sums(task: str) -> str:
    """A map task's sums over its steps, which the static layers are made from."""
    return f"{WORK}/sums/{task}"


def census(task: str) -> str:
    """Which products a map task's cells had. It is in a workspace."""
    return f"census/{task}.npz"


def matches(steps: int) -> str:
    """The folder of each tile's products and shifts, for a store with this many steps."""
    return f"{MATCHES}/{steps}"


def tile_matches(steps: int, tile: str) -> str:
    return f"{matches(steps)}/{tile}.npz"


def fit_scratch(token: str) -> str:
    """The name of a folder under WORK that one attempt fits its model in."""
    return f"fit-{token}"


def rechunking(number: int) -> str:
    """The name of a rechunked copy under WORK, which is also the kind of its checkpoints."""
    return f"stage-{number}"


def rechunked_chunk(place: tuple[int, ...]) -> str:
    """The name of a chunk within a rechunked copy."""
    return ".".join(map(str, place))


def store_chunk(layer: str, place: tuple[int, ...]) -> str:
    """The key of a chunk, or of a shard, within a store."""
    return "/".join([layer, "c", *map(str, place)])
