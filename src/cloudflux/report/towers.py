"""The figures and tables of skill at the towers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cloudflux.figures import COLOURS
from cloudflux.indexing import count_parts
from cloudflux.report.images import BLUE_RED, VIRIDIS, Scale
from cloudflux.report.maps import Frame
from cloudflux.report.plots import Axis, Key, Plot, days_of, number, round_values, units_of
from cloudflux.report.scores import Line, Scores
from cloudflux.wording import counted

SCATTER_BINS = 60
SERIES_LEVELS = 2000  # a series is sent as whole numbers, with this many across the flux's range
_CORRELATIONS = (0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


@dataclass(frozen=True, eq=False)
class TowerFigures:
    scores: Scores

    @property
    def colours(self) -> dict[str, str]:
        """The job's method has a colour to itself."""
        first, *others = self.scores.skill
        rest = COLOURS[1:]
        return {first: COLOURS[0]} | {name: rest[n % len(rest)] for n, name in enumerate(others)}

    def differences(self) -> Axis:
        """For each name's RMSE minus the method's, with its interval."""
        keys = [f"rmse_minus_method{end}" for end in ("", "_low", "_high")]
        ends = [line.get(key, 0) for line in self.scores.skill.values() for key in keys]
        return Axis.around(np.array([0, *ends], float), "")

    def taylor(self) -> dict[str, Any] | None:
        """Lengths are in standard deviations of the observations."""
        points = []
        for order, (name, line) in enumerate(self.scores.skill.items(), 1):
            observed = line["sd"] - line["sd_difference"]
            if observed > 0 and math.isfinite(r := line["r"]):
                size, height = line["sd"] / observed, math.sqrt(max(1 - r * r, 0))
                points.append((size * r, size * height, order, name))
        if not points:
            return None
        reach = max(1.25, *(1.08 * math.hypot(x, y) for x, y, _, _ in points))
        is_half = any(x < 0 for x, *_ in points)
        rays = [*_CORRELATIONS, -0.4, -0.7, -0.9] if is_half else _CORRELATIONS
        return {
            "points": points[::-1],
            "reach": reach,
            "is_half": is_half,
            "rings": round_values(0, reach, 6)[1:],
            "rays": [(r, math.sqrt(1 - r * r)) for r in rays],
        }

    def scatters(self) -> tuple[list[Plot], Key]:
        """Counts in squares, so that the page's weight does not grow with the rows."""
        units = units_of(self.scores.flux)
        pairs = {name: self.scores.scored(name) for name in self.scores.skill}
        ends = [np.percentile(each, [0.05, 99.95]) for pair in pairs.values() for each in pair]
        span = Axis.around(np.array(ends), "")
        x, y = (
            Axis.linear(span.low, span.high, f"{w} ({units})", 4) for w in ("tower", "estimate")
        )
        counts = {}
        for name, pair in pairs.items():
            across, up = (
                (span.place(each) * SCATTER_BINS / 100).astype(int).clip(0, SCATTER_BINS - 1)
                for each in pair
            )
            counts[name] = np.bincount(up * SCATTER_BINS + across, minlength=SCATTER_BINS**2)
        most = max(10, *(each.max() for each in counts.values()))
        scale, plots = Scale(VIRIDIS, 0, math.log10(most)), []
        for name, each in counts.items():
            line = self.scores.skill[name]
            note = f"RMSE {number(line['rmse'])}, r {number(line['r'], decimals=2)}"
            density = np.log10(np.where(each, each, np.nan)).reshape(SCATTER_BINS, -1)
            plots.append(plot := Plot(name, x, y, 1, note, scale.url(density)))
            plot.add_line(diagonal := np.array([span.low, span.high]), diagonal, "#9aa5b1")
        marks = [m * 10**power for power in range(8) for m in (1, 3) if m * 10**power <= most]
        ticks = [(math.log10(mark), f"{mark:,}") for mark in marks]
        return plots, Key(VIRIDIS, Axis(0, scale.high, "values in a square", ticks))

    def by(self, grouping: str) -> list[dict[str, Any]]:
        """Each group's lines by name, and the least RMSE among them."""
        return [
            {
                "group": group,
                "first": next(iter(lines.values())) | lines.get(self.scores.main["name"], {}),
                "lines": lines,
                "least": min(line["rmse"] for line in lines.values()),
            }
            for group, lines in self.scores.groups.get(grouping, {}).items()
        ]

    def sites(self) -> list[Line]:
        """Every site with an observation, whether or not it could be scored."""
        scores, best = self.scores, self.scores.best_product
        blank = dict.fromkeys(("rmse", "bias", "r", "kge", "coverage"), math.nan) | {"n": 0}
        found = []
        for site, mean in scores.predictions.groupby("site")["observed"].mean().items():
            lines = scores.groups.get("site", {}).get(site, {})
            rival = lines.get(best["name"], blank) if best else blank
            own = blank | lines.get(scores.main["name"], {}) | scores.sites[site]
            found.append(own | {"mean": mean, "rival": rival["rmse"]})
        return found

    def map(self, sites: list[Line], frame: Frame) -> Plot | None:
        plot = frame.plot("Towers, by the bias at each")
        lat, lon, bias = (
            np.array([x[key] for x in sites], float) for key in ("lat", "lon", "bias")
        )
        across, up = plot.x.place(frame.box[0] + (lon - frame.box[0]) % 360), plot.y.place(lat)
        scale = Scale.fitted(BLUE_RED, bias)
        for row, colour in enumerate(scale.css(bias)):
            if across[row] <= 100 and 0 <= up[row] <= 100:
                words = f"{sites[row]['site']}: bias {number(bias[row], True)}"
                plot.dots.append((across[row], up[row], colour, words, row))
        plot.key = Key.of(scale, f"estimate minus tower ({units_of(self.scores.flux)})")
        plot.note = "Choose a tower to see its series. A grey one has no score."
        if missing := len(sites) - len(plot.dots):
            plot.note += f" Off the map, or with no coordinates: {counted(missing, 'site')}."
        return plot if plot.dots else None

    def series(self, sites: list[Line], most_rows: int) -> dict[str, Any]:
        """For the page's script, in the order of `sites`. Times are steps in minutes."""
        table, name = self.scores.predictions, self.scores.main["name"]
        values = table[["observed", name, "lower", "upper"]].to_numpy(float)
        spread = float(np.ptp(values[:, 0])) or 1
        unit = 10.0 ** math.floor(math.log10(spread / SERIES_LEVELS) + 0.5)
        times = np.array([text.removesuffix("Z") for text in table["time"]], "datetime64[s]")
        minutes = np.round(days_of(times) * 1440).astype("int64")
        rows_of, every, found = (
            table.groupby("site").indices,
            count_parts(len(table), most_rows),
            [],
        )
        for site in sites:
            rows = rows_of[site["site"]]
            rows = rows[np.argsort(minutes[rows], kind="stable")][::every]
            part = np.round(values[rows].T / unit)
            whole = np.nan_to_num(part).astype("int64").astype(object)
            whole[~np.isfinite(part)] = None
            found.append([np.diff(minutes[rows], prepend=0).tolist(), *whole.tolist()])
        units = units_of(self.scores.flux)
        return {"name": name, "units": units, "unit": unit, "every": every, "sites": found}
