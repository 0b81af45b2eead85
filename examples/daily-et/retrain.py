"""Rewrite the shipped networks: `python retrain.py JOB "where the towers come from"`.

JOB is a `daily-et` job on half-hourly towers, like towers.yaml. To use your own towers in your own
jobs you do not need this: give the output of that job as their `model`.
"""

import json
import sys
import tempfile
from pathlib import Path

import pandas as pd

import cloudflux
from cloudflux.methods import daily_et
from cloudflux.output.collection import asset_url


def retrain(job: str, credit: str) -> None:
    with tempfile.TemporaryDirectory() as output:
        method = "method={name: daily-et, networks: fitted, extra_inputs: []}"
        cloudflux.run(cloudflux.Job.load(job, output=output, settings=[method]))
        path = Path(asset_url(output, "model"))
        model, sites = json.loads(path.read_text()), pd.read_csv(path.with_name("sites.csv"))
    provenance = {
        "data": credit,
        "towers": sites["site"].tolist(),
        "made_by": f"examples/daily-et/retrain.py, cloudflux {model['cloudflux']}",
        "seed": model["seed"],
        "coordinates": {row.site: [row.lat, row.lon] for row in sites.itertuples()},
    }
    text = json.dumps({"provenance": provenance} | model["state"], indent=1, ensure_ascii=False)
    Path(daily_et.__file__).with_name("networks.json").write_text(text + "\n", "utf-8")


if __name__ == "__main__":
    retrain(*sys.argv[1:])
