"""The method `wecann`: survey the products, train the network, and predict with uncertainty."""

from functools import partial
from typing import Self

import numpy as np

from cloudflux.errors import InputError
from cloudflux.methods import networks
from cloudflux.methods.attribution import mean_shapley
from cloudflux.methods.base import Memory, Method, State, World
from cloudflux.methods.collocation import MIN_PRODUCTS, ErrorMap
from cloudflux.methods.layers import Layer, Prediction
from cloudflux.methods.rows import Columns, Places, Rows, Table, first_rows
from cloudflux.methods.triple_collocation import collocation_bytes, join_tiles
from cloudflux.methods.wecann.noise import MonteCarlo, annual_means
from cloudflux.methods.wecann.options import PUBLISHED_NOISE, Noise, WecannOptions
from cloudflux.methods.wecann.sampling import Reservoir, Samples, Survey, is_usable
from cloudflux.methods.wecann.training import Split, train
from cloudflux.wording import suggestion

MIN_SAMPLES = 50  # for each flux


class Wecann(Method):
    """One network from drivers to all the fluxes, trained on three or more products of each."""

    needs_towers = False
    checks_applicability = True
    reference = "Alemohammad et al. 2017, Biogeosciences 14, 4101"
    Options = WecannOptions  # type: ignore[assignment]

    def check(self) -> None:
        if min(map(len, self.schema.products.values())) < MIN_PRODUCTS or not self._inputs:
            raise InputError(
                "wecann needs three `products` of each variable, and `drivers`. Add them."
            )
        if self.schema.categorical:
            raise InputError(
                f"wecann takes no categorical drivers, and {self.schema.categorical[0]} is one. "
                "Remove it."
            )
        self.options.check(self.schema)
        for name, noise in self._noise.items():
            _check_noise_names_a_driver(name, self._inputs)
            if noise.layer is not None:
                _check_noise_names_a_driver(noise.layer, self.schema.drivers)

    @property
    def needs_an_input(self) -> bool:
        return bool(set(self._inputs) & set(self.schema.measured))

    def explored(self, world: World) -> Self:
        options, fluxes = self.options, self.schema.fluxes
        year = self._held_out_year(world.years) if options.holdout == "year" else None
        priors, samples, held_out = self._survey(world, year)
        targets = samples.targets(priors, self.seed)
        target_count = np.isfinite(targets).sum(axis=1).min()
        if target_count < MIN_SAMPLES:
            raise InputError(
                f"wecann finds only {target_count} values that have a product and every driver. "
                "Check the inputs' coverage."
            )
        held_out_split = Split(held_out.inputs, held_out.targets(priors, self.seed))
        state = train(Split(samples.inputs, targets), held_out_split, fluxes, options, self.seed)
        state["held_out"] = year or options.holdout

        trained = self.with_state(state)
        state["attribution"] = trained._attribution(samples.inputs)
        if world.grid:
            zone_sums = world.map("annual means", trained._monte_carlo.zone_sums)
            state["annual_means"] = annual_means(zone_sums, fluxes)
        return trained

    def fitted(self, table: Table) -> Self:
        return self

    def predict(self, table: Table) -> Prediction:
        rows = first_rows(table)
        monte_carlo = self._monte_carlo
        usable = np.flatnonzero(is_usable(rows, self._inputs, self.options))
        values, errors = monte_carlo.values_and_errors(rows, usable)
        by_suffix = {"": networks.in_batches(monte_carlo.estimate, values)}
        if self._noise:
            by_suffix["_sd"] = networks.in_batches(monte_carlo.sd, values, errors)
        prediction = {}
        for suffix, outputs in by_suffix.items():
            for flux, output in zip(self.schema.fluxes, outputs, strict=True):
                prediction[flux + suffix] = np.full(len(rows), np.nan, "float32")
                prediction[flux + suffix][usable] = output
        return prediction

    def layers(self) -> list[Layer]:
        layers = [Layer.estimate(flux) for flux in self.schema.fluxes]
        if self._noise:
            long_name = "standard deviation of {} from errors in the inputs"
            layers += [Layer.like(flux, "sd", long_name) for flux in self.schema.fluxes]
        return layers

    def importance(self, flux: str) -> dict[str, float]:
        return dict(self.state["attribution"][flux])

    def memory(self) -> Memory:
        product_count = sum(map(len, self.schema.products.values()))
        return Memory(
            exploring_a_row=40 + 4 * product_count,  # keys and ranks, and a copy of the products
            exploring_a_cell=collocation_bytes(self.schema),
        )

    def summary(self) -> list[str]:
        units = len(self.state["network"]["hidden"])
        skill = self.state["skill"]["held_out"]
        scored_on = f"held-out {self.state['held_out']}"
        if not skill:
            skill = self.state["skill"]["test"]
            scored_on = "test samples"
        return [
            f"{flux}: {units} hidden units give R² {scores['r2']:.2f} and "
            f"RMSD {scores['rmsd']:.2f} against the targets in {scored_on}"
            for flux, scores in skill.items()
        ]

    @property
    def _inputs(self) -> tuple[str, ...]:
        """The drivers that the network takes: all but those that hold another's error."""
        error_drivers = {noise.layer for noise in (self.options.noise or {}).values()}
        return tuple(name for name in self.schema.drivers if name not in error_drivers)

    @property
    def _noise(self) -> dict[str, Noise]:
        if self.options.noise is not None:
            return dict(self.options.noise)
        return {name: noise for name, noise in PUBLISHED_NOISE.items() if name in self._inputs}

    @property
    def _monte_carlo(self) -> MonteCarlo:
        return MonteCarlo(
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

    def _survey(
        self, world: World, held_out_year: int | None
    ) -> tuple[dict[str, ErrorMap], Samples, Samples]:
        """Each flux's collocation errors, the samples to train on, and the held-out samples."""
        options = self.options
        survey = Survey(options, self._inputs, world.grid, held_out_year, self.seed)
        training, held_out = Reservoir(options.samples), Reservoir(options.held_out_samples)
        tile_errors = []
        for tile in world.map("sample targets", survey):
            tile_errors.append(tile.errors)
            training.add(tile.samples)
            held_out.add(tile.held_out)
        if options.holdout == "blocks" and not (len(training.samples) and len(held_out.samples)):
            raise InputError(
                "wecann's spatial blocks hold out all of the data or none. Lower `block_degrees`."
            )
        priors = {
            flux: join_tiles([errors[flux] for errors in tile_errors])
            for flux in self.schema.fluxes
        }
        return priors, training.samples, held_out.samples

    def _attribution(self, inputs: np.ndarray) -> State:
        """The mean absolute Shapley value of each input, by flux."""
        count = inputs.shape[1]
        rows = Rows(Columns.of({}, count), Columns(self._inputs, inputs), Places.of_rows(count))
        groups = {name: [name] for name in self._inputs}

        def predict(output: int, mixed_rows: Rows) -> np.ndarray:
            return self._monte_carlo.estimate(mixed_rows.drivers.values)[output]

        return {
            flux: mean_shapley(partial(predict, output), rows, groups, self.seed)
            for output, flux in enumerate(self.schema.fluxes)
        }


def _check_noise_names_a_driver(name: str, drivers: tuple[str, ...]) -> None:
    if name not in drivers:
        raise InputError(
            f"`noise` names {name!r}, which is not a driver. {suggestion(name, drivers)}"
        )
