"""Reading an output's tables of skill, and completing those that earlier releases wrote."""

import json
from typing import Any

import numpy as np
import pandas as pd

from cloudflux import methods
from cloudflux.errors import InputError
from cloudflux.evaluation import time_scales
from cloudflux.evaluation.independence import Exposure
from cloudflux.evaluation.model_sites import ModelSites, parse_sites
from cloudflux.evaluation.skill import Comparison, Scores
from cloudflux.job.evaluation import Evaluation
from cloudflux.methods.rows import Columns, Places, Rows, Schema
from cloudflux.methods.training_sites import UNKNOWN_SITES, TrainingSites
from cloudflux.output import paths
from cloudflux.storage.link import Link
from cloudflux.tables.own_csv import parse_csv, without_apostrophes


def read_skill(folder: Link) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pooled skill and the skill by group in a version's folder.

    Releases up to 0.2.0 did not say which scores are independent, and took a single year's days
    for anomalies. For their outputs, both are worked out again from the predictions.
    """
    skill = parse_csv(_fetch(folder, paths.SKILL))
    by_group = parse_csv(_fetch(folder, paths.SKILL_BY_GROUP))
    if "independence" in skill:
        return skill, by_group

    resolved_job = json.loads(_fetch(folder, paths.JOB))
    model = json.loads(_fetch(folder, paths.MODEL))
    sites = parse_sites(_fetch(folder, paths.SITES))
    predictions = parse_csv(_fetch(folder, paths.PREDICTIONS))
    step = resolved_job["job"]["time"]["step"]
    columns: list[Scores] = []
    scales: list[Scores] = []
    for flux, flux_skill in skill.groupby("variable", sort=False):
        is_of_flux = predictions.get("variable", pd.Series(flux, predictions.index)) == flux
        values = predictions[is_of_flux]
        names = flux_skill["name"]
        is_method = flux_skill["kind"] == "method"
        table = {str(flux): _rows(values, names[~is_method], sites)}
        estimates = {name: {str(flux): values[name].to_numpy(float)} for name in names[is_method]}
        exposures = _exposures(resolved_job, model, folder.child(paths.MODEL), str(flux))
        folds = values["fold"].to_numpy()
        comparison = Comparison(table, estimates, folds, sites, step, {str(flux): exposures})
        columns += comparison.independence()
        scales += comparison.skill_by_time_scale()
    skill = skill.merge(pd.DataFrame(columns), "left", on=["variable", "name"])
    others = by_group[by_group["by"] != time_scales.GROUPING]
    return skill, pd.concat([others, pd.DataFrame(scales)], ignore_index=True)


def _fetch(folder: Link, name: str) -> bytes:
    link = folder.child(name)
    content = link.fetch()
    if content is None:
        raise link.missing()
    return content


def _rows(predictions: pd.DataFrame, products: pd.Series, sites: pd.DataFrame) -> Rows:
    count = len(predictions)
    places = Places.of_rows(
        count,
        site=sites.index.get_indexer(without_apostrophes(predictions["site"])),
        time=np.array(predictions["time"].str.removesuffix("Z").tolist(), "datetime64[s]"),
    )
    values = Columns.of({name: predictions[name].to_numpy(float) for name in products}, count)
    return Rows(values, Columns.of({}, count), places, predictions["observed"].to_numpy(float))


def _exposures(
    resolved_job: dict[str, Any], model: dict[str, Any], model_link: Link, flux: str
) -> dict[str, Exposure]:
    job, schema = resolved_job["job"], Schema.from_json(model["inputs"])
    evaluation = Evaluation.parse(job.get("evaluation", {}))
    compared = job.get("compare", ())
    names = {choice.get("label", choice["name"]): choice["name"] for choice in compared}
    exposures = {}
    for number, (label, options) in enumerate(resolved_job["options"].items()):
        try:
            method = methods.create(names[label] if number else model["method"], options, schema)
        except (
            InputError
        ):  # a saved model's inputs need not suit a method that it was compared with
            exposures[label] = Exposure(evaluation, UNKNOWN_SITES)
            continue
        saved = None
        if number == 0:
            method = method.with_state(model["state"])
            saved = ModelSites.from_saved(model, model_link) if "model" in job else None
        exposures[label] = Exposure.from_method(method, flux, evaluation, TrainingSites(), saved)
    return exposures
