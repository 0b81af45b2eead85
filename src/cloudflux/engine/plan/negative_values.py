"""Finding the negative GPP and respiration that releases before the bounds stored.

Other corrections show in a job's inputs. This one shows only in what a version stored.
"""

import logging
import re
from collections.abc import Iterator, Sequence

import numpy as np

from cloudflux import storage
from cloudflux.evaluation.bounds import NON_NEGATIVE_FLUXES, NON_NEGATIVE_LAYERS
from cloudflux.output import chunks, paths
from cloudflux.output.layout import Layout
from cloudflux.output.versions import Version
from cloudflux.tables.own_csv import parse_csv

log = logging.getLogger(__name__)

CORRECTION = "negative-carbon"
_OBJECTS_AT_ONCE = 16


def can_be_negative(fluxes: Sequence[str]) -> bool:
    """Whether an earlier release could have stored an impossible value of these fluxes."""
    return not set(fluxes).isdisjoint(NON_NEGATIVE_FLUXES)


def holds_negative_values(version: Version) -> bool:
    """Whether a release without the bounds stored a negative value in this version.

    The version may be unfinished, or not there at all. Reading stops at the first such value.
    """
    resolved_job = version.json_if_there(paths.JOB)
    if not resolved_job or CORRECTION in resolved_job.get("corrections", ()):
        return False
    if version.has(paths.DELETING):
        return False
    log.info("looking for negative GPP or respiration in version %s", version.name)
    if _predictions_are_negative(version, method_labels=list(resolved_job["options"])):
        return True
    return any((values < 0).any() for values in _stored_chunks(version))


def _predictions_are_negative(version: Version, method_labels: list[str]) -> bool:
    """Whether a method's held-out predictions are. A tower's or a product's values do not count."""
    data = storage.read_if_there(version.url(paths.PREDICTIONS))
    if data is None:  # a run may have stopped before it copied its fit into place
        fit = version.json_if_there(paths.checkpoint(*paths.FIT_CHECKPOINT))
        if fit:
            data = storage.read_if_there(version.scratch(fit["scratch"]).url(paths.PREDICTIONS))
    if data is None:
        return False
    table = parse_csv(data)
    if "variable" in table:
        table = table[table["variable"].isin(NON_NEGATIVE_FLUXES)]
    return bool((table.filter([*method_labels, "lower", "upper"]) < 0).any(axis=None))


def _stored_chunks(version: Version) -> Iterator[np.ndarray]:
    """Every chunk of the bounded layers, with those of an unfinished run or extension."""
    stored_layout = version.read_json(paths.RUN_SETTINGS)["layout"]
    if not stored_layout:
        return
    layout = Layout.from_json(stored_layout)
    chunks_in_a_shard = tuple(np.floor_divide(layout.task, layout.chunk).tolist())
    for layer in NON_NEGATIVE_LAYERS:
        folder = version.url(paths.STORE, layer)
        keys = sorted(key for key in storage.sizes_under(folder) if re.fullmatch(r"c(/\d+)+", key))
        for start in range(0, len(keys), _OBJECTS_AT_ONCE):
            urls = [storage.join(folder, key) for key in keys[start : start + _OBJECTS_AT_ONCE]]
            for url, data in zip(urls, storage.read_many(urls), strict=True):
                parts = (
                    chunks.unshard(data, chunks_in_a_shard).values() if layout.sharded else [data]
                )
                for part in parts:
                    yield chunks.decode(part, layout.chunk, storage.public(url), "float32")
