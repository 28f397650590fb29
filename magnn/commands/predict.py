"""`magnn predict`: a survey to a depth map, by a committee."""

from pathlib import Path

import numpy as np

from magnn.cleaning.pipeline import Cleaned
from magnn.commands.allocator import reusing_memory
from magnn.commands.checks import check_settings
from magnn.commands.clean import clean_survey
from magnn.commands.committee import load_committee
from magnn.commands.conditions import given_soil, height_sigma, resolve_setup, resolve_soil
from magnn.commands.demo import load_demo
from magnn.commands.publish import publish_depth_map, publish_raster, publish_report
from magnn.commands.reading import load_survey
from magnn.commands.run import ONE_TARGET, Run
from magnn.devices import choose_device
from magnn.errors import require
from magnn.gridding.limits import require_room
from magnn.networks.anysite import AnysiteCommittee
from magnn.networks.cells import CELL
from magnn.networks.checkpoint import Checkpoint
from magnn.networks.committee import Committee
from magnn.networks.conditioning import expected_anomaly
from magnn.networks.contrast import usual_contrast
from magnn.networks.estimate import (
    choose_checkpoint,
    choose_precision,
    consult,
    map_depths,
    shipped_specialist,
    too_clipped,
)
from magnn.networks.residual import compare_with_readings, near_iron
from magnn.networks.second_opinion import SHARES, DoubtfulSpecialist
from magnn.settings.bescoby import BescobySettings
from magnn.survey import DepthMap, Kind, Setup, Soil
from magnn.survey.kind import KIND_OF_TARGET, MEASURED
from magnn.survey.resampling import resampled_shape
from magnn.survey.soil import TYPICAL_CONTRAST, Assumed, target_of_contrast

_POOR_FIT = 0.25  # share of the readings explained, under which a map with features in it is suspect
_NOISY_GROUND = 0.8  # the residual's spread as a share of a typical anomaly: about the worst in training
_MANY = 0.015  # share of the ground, over which another kind is worth a warning even beside more of the target
_FEW = {Kind.WALL: 25.0, Kind.CUT: 25.0, Kind.BURNT: 3.0}  # m²: less than this is never worth one
_NAMES = {Kind.WALL: "walls", Kind.CUT: "ditches and pits", Kind.BURNT: "hearths and kilns"}


def execute(run: Run) -> None:
    """Clean a survey, map its depths, and check the map against the readings."""
    choose_device(run.settings.device)
    if run.paths:
        survey = load_survey(run)
        setup = resolve_setup(run, survey.grid)
    else:
        survey, setup = load_demo(run)
    soil = given_soil(run)
    committee = _anysite_committee(run, soil.target)
    require_room(*resampled_shape(survey.grid, (CELL, CELL)), f"A depth map of {survey.files[0]}", bytes_per_cell=8)
    cleaned = clean_survey(run, survey)
    check_settings(run, cleaned, setup, soil, of_target=not isinstance(committee, AnysiteCommittee))
    del survey  # a large one is worth its memory
    specialist = _specialist(run, cleaned, soil) if committee else None
    if not isinstance(committee, AnysiteCommittee) or (specialist and soil.contrast):  # they rest on a floor or topsoil
        resolve_soil(run)
    if committee is None:
        from magnn.commands import predict_bescoby

        result = predict_bescoby.estimate(run, cleaned, setup, soil)
    else:
        result = _by_anysite(run, committee, specialist, cleaned, setup, soil)
    run.results |= {"contrast": result.soil.contrast, "contrast_source": "given" if soil.contrast else "estimated"}
    passed_over = _tell_other_kinds(run, result)
    publish_depth_map(run, result, cleaned.grid, setup)
    _check_fit(run, result, cleaned, setup, passed_over)
    publish_report(run)


def _anysite_committee(run: Run, target: str) -> Committee | None:
    """The committee to use, or None for Bescoby's. A checkpoint brings its own kind of model."""
    settings = run.settings
    require(settings.model.name != "unrolled", "model=unrolled is a solver for `deconvolve`. Use anysite or bescoby.")
    if settings.model.name == "bescoby":
        return None
    checkpoint = choose_checkpoint(settings.checkpoint)
    if checkpoint.architecture == "bescoby":
        require(target != "all", ONE_TARGET.format(f"{checkpoint.path}, a Bescoby committee,"))
        settings.model = BescobySettings()
        return None
    return load_committee(run, checkpoint, target)


def _specialist(run: Run, cleaned: Cleaned, soil: Soil) -> Checkpoint | None:
    specialist = shipped_specialist(soil) if run.settings.checkpoint is None else None
    if specialist and too_clipped(cleaned.grid, cleaned.clipped):
        run.assume(f"too many readings are clipped for the specialist in {soil.target}, which is left out.")
        return None
    return specialist


def _by_anysite(
    run: Run, committee: Committee, specialist: Checkpoint | None, cleaned: Cleaned, setup: Setup, soil: Soil
) -> DepthMap:
    model, device = run.settings.model, choose_device(run.settings.device)
    run.results["precision"] = precision = choose_precision(model.precision, committee, cleaned.grid, device)

    def mapped(asked: Committee, soil: Soil) -> DepthMap:
        if specialist and asked is not committee:
            run.used_input(specialist.path or Path())
        if second := isinstance(asked, DoubtfulSpecialist):
            _say_second_opinion(run, soil)
        with run.progress("second opinion" if second else "networks") as progress, reusing_memory():
            tiling = model.tile, model.processes, progress
            return map_depths(asked, cleaned.grid, setup, soil, device, *tiling, cleaned.clipped, precision)

    result = consult(committee, specialist, setup, soil, mapped)
    if height := height_sigma(run):  # a sensor that is higher than stated makes every depth greater by as much
        for sigma in filter(None, (result.sigma, result.top_sigma)):
            np.hypot(sigma.values, np.float32(height), out=sigma.values)
    _say_what_was_estimated(run, result, soil)
    return result


def _say_second_opinion(run: Run, soil: Soil) -> None:
    key, weight = "floor" if soil.target == "walls" else "topsoil", SHARES[soil.target]
    run.results["second_opinion"] = {"weight": weight, "contrast": soil.contrast, key: float(soil.level)}
    run.assume(
        f"up to {weight:.0%} of each depth comes from a second opinion, which takes one contrast of "
        f"{soil.contrast:.1e} SI and a {key} depth of {soil.level:.2g} m for the whole site (soil.{key})."
    )


def _say_what_was_estimated(run: Run, result: DepthMap, soil: Soil) -> None:
    if result.contrast is not None and isinstance(soil.level, Assumed):
        key = "floor" if soil.target == "walls" else "topsoil"
        run.assume(
            f"each feature's top and base are judged from the readings. Where there is none, surface.tif lies "
            f"{soil.level:g} m below ground (soil.{key})."
        )
    contrast = result.soil.contrast or 0
    if soil.target == "all":
        run.results["contrasts"] = {kind.name.lower(): usual_contrast(result, kind) for kind in MEASURED}
        if contrast:
            whose, sign = _NAMES[KIND_OF_TARGET[target_of_contrast(soil)]], "negative" if contrast < 0 else "positive"
            run.assume(f"soil.contrast={contrast:g} is that of the {whose}, since it is {sign}.")
    elif soil.contrast is None and not result.depth.surveyed.any():
        run.assume(f"a usual contrast of {contrast:.1e} SI, since no {soil.target} were found (soil.contrast).")
    elif soil.contrast is None:
        run.assume(
            f"the {soil.target} are {'more' if contrast > 0 else 'less'} magnetic than the soil around them, by about "
            f"{abs(contrast):.1e} SI, as estimated from the readings. The error bars are wider for it (soil.contrast)."
        )
        if contrast * TYPICAL_CONTRAST[soil.target] < 0:
            run.warn(
                "Magnetic walls fit these readings best. They may be of brick or volcanic stone, or they may be "
                "ditches or robber trenches: try target=all, or give soil.contrast."
                if soil.target == "walls"
                else "Features less magnetic than the soil fit these readings best, which is rare for ditches. "
                "Try target=all, check the sign of the readings and of field.inclination, or give soil.contrast."
            )


def _tell_other_kinds(run: Run, result: DepthMap) -> bool:
    """Warn if a run for one target passes over many features of another kind, and return whether it does."""
    if result.kind is None or result.soil.target == "all":
        return False
    areas = {kind: np.count_nonzero(result.kind.values == kind) * CELL**2 for kind in MEASURED}
    own = areas.pop(KIND_OF_TARGET[result.soil.target])
    ground = np.count_nonzero(result.kind.surveyed) * CELL**2
    many = [
        f"{area:.0f} m² of {_NAMES[kind]}"
        for kind, area in areas.items()
        if area > max(_FEW[kind], min(own, _MANY * ground))
    ]
    if many:
        run.warn(
            f"target={result.soil.target} passes over about {' and '.join(many)}, which are not in this map. "
            "Give target=all to map every kind."
        )
    return bool(many)


def _check_fit(run: Run, result: DepthMap, cleaned: Cleaned, setup: Setup, passed_over: bool) -> None:
    soil = result.soil
    with run.timed("checking"):
        weights = cleaned.weights
        if soil.target == "all":
            weights = weights * ~near_iron(result, cleaned.grid)
        fit = compare_with_readings(result, cleaned.grid, weights, setup)
    publish_raster(run, "modelled", fit.modelled)
    publish_raster(run, "residual", fit.residual)
    marked = float(result.depth.surveyed.sum() / max(result.surface.surveyed.sum(), 1))
    run.results |= {"explained": fit.explained, "marked": marked}
    explained = f"{max(fit.explained, 0):.0%} of the variance of the readings"
    run.conclude(
        f"Walls, cuts and burnt features are marked on {marked:.1%} of the surveyed ground. Modelled forwards with the "
        f"spreads, they explain {explained} away from iron; the rest is soil, geology and noise."
        if soil.target == "all"
        else f"{soil.target.capitalize()} are marked on {marked:.1%} of the surveyed ground. Modelled forwards, they "
        f"explain {explained}; the rest is {'other kinds of feature, ' * passed_over}noise, iron and the like."
    )
    if passed_over:  # the residual then holds those features, and says nothing of the settings or the noise
        return
    if marked > (0.02 if soil.target == "all" else 0.005) and fit.explained < _POOR_FIT:
        run.warn(
            "The features found explain little of the readings. Look at the residual: if it is more than noise and "
            "iron, check the target, the sensor's heights, survey.azimuth and soil.contrast."
        )
    if soil.contrast and fit.spread > _NOISY_GROUND * expected_anomaly(setup, soil):
        run.warn(
            f"The ground is noisier ({fit.spread:.2g} nT), for such faint features, than what the model was "
            "trained on. Features may be missed or invented, and blank ground may not be empty."
        )
