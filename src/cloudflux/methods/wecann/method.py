"""The method: survey the products, train the network, and predict with its uncertainty."""

from functools import partial
from typing import Self

import numpy as np

from cloudflux import metrics
from cloudflux.errors import InputError
from cloudflux.methods import networks
from cloudflux.methods.attribution import mean_shapley
from cloudflux.methods.base import Memory, Method, State, World
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Columns, Places, Rows, Table
from cloudflux.methods.triple_collocation import Estimates, collocation_bytes, error_map
from cloudflux.methods.wecann.noise import Reruns, annual_means
from cloudflux.methods.wecann.options import LARGEST_SWEPT, PUBLISHED_NOISE, Noise, WecannOptions
from cloudflux.methods.wecann.sampling import Samples, Survey, usable
from cloudflux.wording import suggestion

MIN_SAMPLES = 50
Examples = tuple[np.ndarray, np.ndarray]  # scaled inputs, and targets


class Wecann(Method):
    """One network from drivers to all the fluxes, taught by three or more products of each."""

    needs_towers = False
    checks_applicability = True
    reference = "Alemohammad et al. 2017, Biogeosciences 14, 4101"
    Options = WecannOptions  # type: ignore[assignment]

    def check(self) -> None:
        if min(map(len, self.schema.products.values())) < 3 or not self._inputs:
            raise InputError(
                "wecann needs three `products` of each variable, and `drivers`. Add them."
            )
        if self.schema.categorical:
            raise InputError(
                f"wecann takes no classes, and {self.schema.categorical[0]} is one. Remove it."
            )
        self.options.check(self.schema)
        for name, noise in self._noise.items():
            for each, known in ((name, self._inputs), (noise.layer, self.schema.drivers)):
                if each not in (None, *known):
                    raise InputError(
                        f"`noise` names {each!r}, which is no driver. {suggestion(each, known)}"
                    )

    @property
    def needs_an_input(self) -> bool:
        return bool(set(self._inputs) & set(self.schema.measured))

    def explored(self, world: World) -> Self:
        options, fluxes = self.options, self.schema.fluxes
        year = self._held_out_year(world.years) if options.holdout == "year" else None
        estimates: list[dict[str, Estimates]] = []
        samples: list[Samples] = []
        held: list[Samples] = []
        for found, own, own_held in world.map(
            "sample targets", Survey(options, self._inputs, world.grid, year, self.seed)
        ):
            estimates.append(found)
            samples = [Samples.lowest([*samples, own], options.samples)]
            held = [Samples.lowest([*held, own_held], options.samples // 5)]
        if options.holdout == "blocks" and not (len(samples[0].rank) and len(held[0].rank)):
            raise InputError(
                "wecann's blocks hold out all of the data or none. Lower `block_degrees`."
            )
        priors = {flux: error_map([tile[flux] for tile in estimates]) for flux in fluxes}
        targets = samples[0].targets(priors, self.seed)
        if (count := np.isfinite(targets).sum(axis=1).min()) < MIN_SAMPLES:
            raise InputError(
                f"wecann finds only {count} values that have a product and every driver. "
                "Check the inputs' cover."
            )
        state = self._trained(
            samples[0].inputs, targets, (held[0].inputs, held[0].targets(priors, self.seed))
        )
        state["held_out"] = year or options.holdout
        trained = self.with_state(state)
        state["attribution"] = trained._attribution(samples[0].inputs)
        if world.grid:
            state["annual_means"] = annual_means(
                world.map("annual means", trained._reruns.zone_sums), fluxes
            )
        return trained

    def fitted(self, table: Table) -> Self:
        return self

    def predict(self, table: Table) -> Prediction:
        rows, reruns = next(iter(table.values())), self._reruns
        chosen = np.flatnonzero(usable(rows, self._inputs, self.options))
        values, errors = reruns.columns(rows, chosen)
        found = {"": networks.in_batches(reruns.estimate, values)}
        found |= {"_sd": networks.in_batches(reruns.sd, values, errors)} if self._noise else {}
        prediction = {}
        for suffix, lines in found.items():
            for flux, line in zip(self.schema.fluxes, lines, strict=True):
                prediction[flux + suffix] = np.full(len(rows), np.nan, "float32")
                prediction[flux + suffix][chosen] = line
        return prediction

    def layers(self) -> list[Layer]:
        words = "standard deviation of {} from errors in the inputs"
        fluxes = self.schema.fluxes
        return [
            *map(Layer.estimate, fluxes),
            *(Layer.like(flux, "sd", words) for flux in fluxes if self._noise),
        ]

    def importance(self, flux: str) -> dict[str, float]:
        return dict(self.state["attribution"][flux])

    def memory(self) -> Memory:
        products = sum(map(len, self.schema.products.values()))
        return Memory(40 + 4 * products, collocation_bytes(self.schema))

    def summary(self) -> list[str]:
        skill, units = self.state["skill"], len(self.state["network"]["hidden"])
        part, words = (
            ("held_out", f"held-out {self.state['held_out']}")
            if skill["held_out"]
            else ("test", "test samples")
        )
        return [
            f"{flux}: {units} hidden units give R² {scores['r2']:.2f} and RMSD "
            f"{scores['rmsd']:.2f} "
            f"against the targets in {words}"
            for flux, scores in skill[part].items()
        ]

    @property
    def _inputs(self) -> tuple[str, ...]:
        layers = {noise.layer for noise in (self.options.noise or {}).values()}
        return tuple(name for name in self.schema.drivers if name not in layers)

    @property
    def _noise(self) -> dict[str, Noise]:
        if self.options.noise is not None:
            return dict(self.options.noise)
        return {name: noise for name, noise in PUBLISHED_NOISE.items() if name in self._inputs}

    @property
    def _reruns(self) -> Reruns:
        return Reruns(
            self.state, self.options, self._inputs, self._noise, self.schema.step, self.seed
        )

    def _held_out_year(self, years: list[int]) -> int:
        year = self.options.year or max(years, default=0)
        if len(years) < 2 or year not in years:
            raise InputError(
                f"wecann cannot hold out {year or 'a year'} from the job's {len(years)} years "
                "and still train. Correct `year`, or set `holdout: blocks` or `none`."
            )
        return year

    def _trained(self, inputs: np.ndarray, targets: np.ndarray, held: Examples) -> State:
        """The samples are in random order, so they split by position."""
        count, options = inputs.shape[1], self.options
        parts = (
            slice(count * 3 // 5),
            slice(count * 3 // 5, count * 4 // 5),
            slice(count * 4 // 5, None),
        )
        scaling = networks.fit_scaling(inputs[:, parts[0]], np.zeros(len(inputs), bool))
        training, stopping, test = (
            (networks.scaled(scaling, inputs[:, part]), targets[:, part]) for part in parts
        )
        swept = range(1, LARGEST_SWEPT + 1) if options.sweep or options.hidden == "auto" else ()
        fits = {
            units: networks.Training(
                (units,),
                "tanh",
                150,
                rate=0.02,
                batch=int(np.clip(count // 100, 32, 1024)),
                patience=150,
                anneal=True,
            ).fit(*training, np.random.default_rng(self.seed), stopping)[0]
            for units in sorted({*swept, options.hidden} - {"auto"})
        }
        spread = np.nanvar(stopping[1], axis=1, keepdims=True)
        errors = {
            units: np.nanmean(np.square(networks.run(fit, stopping[0]) - stopping[1]) / spread)
            for units, fit in fits.items()
        }
        enough = min(
            units for units, error in errors.items() if error <= 1.01 * min(errors.values())
        )
        network = fits[enough if options.hidden == "auto" else options.hidden]
        held = networks.scaled(scaling, held[0]), held[1]
        return {
            "skill": {"test": self._skill(network, test), "held_out": self._skill(network, held)},
            "sweep": {str(units): self._skill(fits[units], test) for units in swept},
            "scaling": scaling,
            "network": network,
        }

    def _skill(self, network: networks.Network, examples: Examples) -> State:
        found = {}
        for flux, predicted, target in zip(
            self.schema.fluxes, networks.run(network, examples[0]), examples[1], strict=True
        ):
            known = np.isfinite(target)
            if known.sum() > 2 and np.ptp(predicted[known]) and np.ptp(target[known]):
                scores = metrics.scores(predicted[known], target[known])
                found[flux] = {
                    "r2": scores["r2"],
                    "rmsd": scores["rmse"],
                    "samples": int(known.sum()),
                }
        return found

    def _attribution(self, inputs: np.ndarray) -> State:
        count = inputs.shape[1]
        rows = Rows(Columns.of({}, count), Columns(self._inputs, inputs), Places.of_rows(count))
        groups = {name: [name] for name in self._inputs}

        def predict(line: int, each: Rows) -> np.ndarray:
            return self._reruns.estimate(each.drivers.values)[line]

        return {
            flux: mean_shapley(partial(predict, line), rows, groups, self.seed)
            for line, flux in enumerate(self.schema.fluxes)
        }
