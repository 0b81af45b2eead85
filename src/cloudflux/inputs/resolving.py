"""From an input's keys to a `Source`, with every check that can be made before a tile runs."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from cloudflux.catalog.presets import apply_preset
from cloudflux.catalog.scenes import Scene
from cloudflux.catalog.search import find_scenes
from cloudflux.errors import InputError, about
from cloudflux.formats.cf.calendars import Calendar
from cloudflux.formats.geometry import Geometry
from cloudflux.formats.raster import MissingVariable
from cloudflux.grid import Grid, boxes_meet
from cloudflux.inputs.decoding import Decoder
from cloudflux.inputs.pieces import Piece
from cloudflux.inputs.probing import probe
from cloudflux.inputs.source import Source
from cloudflux.inputs.timeline import Timeline, build_timeline
from cloudflux.job import Input, Land
from cloudflux.periods import Periods
from cloudflux.variables import FLUXES, VARIABLES, WEATHER, Variable

OPEN_ALL_UP_TO = 256  # items; beyond, single-step files are opened only by the tasks that read them


def open_plain(
    key: str, spec: Input, role: str, grid: Grid, periods: Periods, *, shared_files: bool = False
) -> Source:
    """The input as its files have it, before any preparation."""
    with about(key):
        spec, expected = apply_preset(spec, role)
        water = spec.water if isinstance(spec, Land) else None
        if water == () and spec.categorical:
            raise InputError("it is a map of classes. Add `water`, the codes that are not land.")
        if water:
            spec = spec.model_copy(update={"categorical": True})
        variable = None if spec.categorical else VARIABLES.get(role)
        hints = expected.names or _usual_names(role)
        timeless = spec.climatology or spec.step == "static"
        span = None if timeless else tuple(int(edge.astype("int64")) for edge in periods.span)
        # A local day reaches into two UTC days, and a step's closing stamp into the next file.
        if span and (
            spec.step == "instant" or spec.stamp in ("middle", "end") or spec.accumulation
        ):
            span = span[0] - 86400, span[1] + 86400
        scenes = find_scenes(spec, grid.box, span, hints)  # type: ignore[arg-type]
        decoder = Decoder(spec, variable, expected)
        pieces = _pieces(scenes, decoder, hints, shared_files)
        _check_meets(pieces, grid)
        if spec.variable is None and variable:
            _check_is_not_another_flux(pieces[0], variable)
        timeline = build_timeline(
            pieces, spec, periods, not key.startswith("products."), role in WEATHER
        )
        pieces, timeline = _used(pieces, timeline)
        pieces[0] = pieces[0].described(decoder, hints)
        source = Source(key, decoder, hints, grid, periods, pieces, timeline, water)
        _check_no_duplicates(source)
        probe(source)
        return source


def _usual_names(role: str) -> tuple[str, ...]:
    roles = {"le": ("le", "et"), "et": ("et", "le")}.get(role, (role,))
    known = [VARIABLES[each] for each in roles if each in VARIABLES]
    names = [name for each in known for name in (each.name, each.standard_name, *each.aliases)]
    return tuple(filter(None, names)) or (role.lower(),)


def _pieces(
    scenes: list[Scene], decoder: Decoder, hints: tuple[str, ...], shared: bool
) -> list[Piece]:
    missing: list[InputError] = []
    spec = decoder.spec

    def described(scene: Scene) -> Piece | None:
        try:
            piece = Piece(scene).described(decoder, hints)
            raster = piece.details[0]
            is_named = {raster.name.lower(), raster.attrs.get("standard_name")} & set(hints)
            if shared and not (spec.variable or spec.asset or spec.preset or is_named):
                raise MissingVariable(
                    f"{scene.link} does not say which flux {raster.name!r} is. Add "
                    f"`variable: {{{hints[0]}: {raster.name}}}`, with the right flux."
                )
            return piece
        except MissingVariable as error:
            if not shared:
                raise
            missing.append(error)
            return None

    first = described(scenes[0])
    if first and first.raster and spec.catalog and len(scenes) > OPEN_ALL_UP_TO:
        stamps, is_total = first.raster.time, first.details[1].conversion.per == "step"
        needs_stamps = spec.stamp or is_total or (stamps and stamps.calendar != Calendar())
        if stamps is None or (len(stamps.values) == 1 and not needs_stamps):
            undated = replace(first, raster=replace(first.raster, time=None))
            west, south, east, north = undated.box
            size = max(east - west, north - south)
            return [undated, *(Piece(replace(each, box=each.reach(size))) for each in scenes[1:])]
    with ThreadPoolExecutor(1 if scenes[0].link.is_local else 16) as pool:
        pieces = [piece for piece in (first, *pool.map(described, scenes[1:])) if piece]
    if not pieces:
        raise missing[0]
    geometries: dict[str, Geometry] = {}  # one copy of each is sent to the workers
    rasters = [piece.details[0] for piece in pieces]
    return [
        replace(
            piece,
            raster=replace(
                raster, geometry=geometries.setdefault(raster.geometry.key, raster.geometry)
            ),
        )
        for piece, raster in zip(pieces, rasters, strict=True)
    ]


def _check_meets(pieces: list[Piece], grid: Grid) -> None:
    boxes = [piece.box for piece in pieces]
    meeting = boxes_meet(np.array(boxes), grid.box, -1e-9)
    if not meeting.any():
        raise InputError(
            f"it lies at {[round(edge, 2) for edge in boxes[0]]}, outside the job's box "
            f"{list(grid.box)}. Check `grid.bbox`: west, south, east, north."
        )


def _used(pieces: list[Piece], timeline: Timeline) -> tuple[list[Piece], Timeline]:
    """Drop the files that no step needs, so that adding later years changes nothing."""
    linked = np.zeros(len(timeline.first) - 1, bool)
    linked[timeline.link_frame] = True
    used = np.unique(timeline.piece[np.repeat(linked, np.diff(timeline.first))])
    numbers = np.full(len(pieces), -1)
    numbers[used] = np.arange(len(used))
    return [pieces[number] for number in used], replace(timeline, piece=numbers[timeline.piece])


def _check_is_not_another_flux(piece: Piece, variable: Variable) -> None:
    if piece.raster is None or variable.name not in FLUXES:
        return
    name = piece.raster.name
    words = (
        f"{piece.raster.attrs.get('standard_name')} {piece.raster.attrs.get('long_name')}".lower()
    )
    own = _usual_names(variable.name)
    others = {each for flux in FLUXES for each in _usual_names(flux)} - set(own)
    opposite = {"le": "sensible", "et": "sensible", "h": "latent"}.get(variable.name)
    if name.lower() in others or (opposite and opposite in words):
        raise InputError(
            f"{piece.scene.link} holds {name!r}, which does not look like {variable.long_name}. "
            f"If it is, add `variable: {name}`."
        )


def _check_no_duplicates(source: Source) -> None:
    timeline, checked = source.timeline, set()
    for frame in np.unique(timeline.link_frame):
        numbers = timeline.piece[timeline.entries(frame)]
        if len(numbers) < 2 or (key := numbers.tobytes()) in checked:
            continue
        checked.add(key)
        if twins := _twins([source.pieces[number] for number in numbers]):
            raise InputError(
                f"{twins[0].scene.link} and {twins[1].scene.link} cover the same place and time. "
                "Keep one, by narrowing `files` or setting `id_prefix`, or correct `step`."
            )


def _twins(pieces: list[Piece]) -> tuple[Piece, Piece] | None:
    """Two that nearly coincide. Those that are not opened must have the very same footprint."""
    seen: dict[object, Piece] = {}
    if not all(piece.raster for piece in pieces):
        for piece in pieces:
            if (place := piece.scene.footprint or piece.box) in seen:
                return seen[place], piece
            seen[place] = piece
        return None
    geometries = [piece.details[0].geometry for piece in pieces]
    south, north, west, east = np.array([(*each.y.span, *each.x.span) for each in geometries]).T
    crs, areas = np.array([hash(each.crs) for each in geometries]), (north - south) * (east - west)
    for number, geometry in enumerate(geometries):
        turns = np.array([[0]] if geometry.crs else [[-360], [0], [360]])
        along = np.minimum(east + turns, east[number]) - np.maximum(west + turns, west[number])
        across = np.minimum(north, north[number]) - np.maximum(south, south[number])
        shared = along.clip(0).sum(axis=0) * across.clip(0) * (crs == crs[number])
        if len(found := np.flatnonzero((shared > 0.9 * np.minimum(areas, areas[number]))[:number])):
            return pieces[found[0]], pieces[number]
    return None
