"""The field, the sensor and the soil of a run, from its settings and from where its survey lies."""

import datetime

import pyproj

from magnn.commands.run import Run
from magnn.errors import InputError, require
from magnn.settings import Settings
from magnn.survey import Field, Grid, Sensor, Setup, Soil


def resolve_sensor(settings: Settings) -> Sensor:
    """Return the sensor, which is never guessed."""
    component, heights = settings.sensor.component, settings.sensor.heights
    if component is None or heights is None:
        raise InputError(
            "The sensor is not known, and depths depend on it. Give a preset such as sensor=grad601, fm256, sensys "
            "or g858; or give sensor.component=total (or vertical, for a fluxgate) and sensor.heights=[0.3,1.3]."
        )
    return Sensor(component, tuple(heights))


def resolve_soil(run: Run) -> Soil:
    """Return the soil, and record a floor or a topsoil that the user left at its default."""
    given = run.settings.soil
    soil = Soil(run.settings.target, given.contrast, given.floor, given.topsoil)
    key, meaning = ("floor", "walls stand on a floor") if soil.target == "walls" else ("topsoil", "ditches begin")
    if not run.typed(f"soil.{key}"):
        run.assume(f"{meaning} {soil.level:g} m below ground (soil.{key}).")
    return soil


def resolve_setup(run: Run, grid: Grid | None = None) -> Setup:
    """Return the field, sensor and azimuth, and put what was derived back into the recorded settings."""
    settings = run.settings
    sensor = resolve_sensor(settings)
    place, bearing = _locate(grid) if grid is not None and grid.crs else (None, None)
    field = _resolve_field(run, place)
    if settings.survey.azimuth is None:
        settings.survey.azimuth = bearing or 0.0
        if bearing is None:
            run.assume("the grid's +y axis points to true north (survey.azimuth).")
        else:
            run.assume(f"the grid's +y axis bears {bearing:.2f}° from true north, by its CRS (survey.azimuth).")
    if abs(field.inclination) < 10:
        run.warn("This near the magnetic equator, features that run north to south leave almost no anomaly.")
    remanence = settings.soil.remanence
    return Setup(field, sensor, settings.survey.azimuth, None if remanence is None else tuple(remanence))  # type: ignore[arg-type]


def _locate(grid: Grid) -> tuple[tuple[float, float] | None, float | None]:
    """The latitude and longitude of the grid's middle, and the true bearing of its +y axis."""
    crs = pyproj.CRS.from_user_input(grid.crs)
    if crs.geodetic_crs is None:
        return None, None
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    row, column = grid.shape[0] / 2, grid.shape[1] / 2
    middle, ahead = (to_degrees.transform(*(grid.transform @ (column, row + step))) for step in (0, 100))
    require(
        abs(middle[1]) <= 90,
        f"The survey's coordinates {grid.origin} lie outside its CRS, {crs.name}. Give the right one as survey.crs.",
    )
    return (middle[1], middle[0]), pyproj.Geod(ellps="WGS84").inv(*middle, *ahead)[0]


def _resolve_field(run: Run, place: tuple[float, float] | None) -> Field:
    given, site = run.settings.field, run.settings.site
    require((site.latitude is None) == (site.longitude is None), "Give both site.latitude and site.longitude.")
    if site.latitude is not None and site.longitude is not None:
        place = site.latitude, site.longitude
    missing = [name for name in ("intensity", "inclination", "declination") if getattr(given, name) is None]
    if missing and place:
        date = _date(site.date)
        model = Field.from_igrf(*place, date)
        for name in missing:
            setattr(given, name, round(getattr(model, name), 2))
        values = ", ".join(f"field.{name}={getattr(given, name):g}" for name in missing)
        run.assume(
            f"{values}, from IGRF-14 at latitude {place[0]:.4f}, longitude {place[1]:.4f} on {date} (site.date)."
        )
    if given.intensity is None or given.inclination is None:
        raise InputError(
            "The Earth's field at the site is not known. Give site.latitude and site.longitude; or survey.crs, if the "
            "coordinates are in a map projection; or field.intensity (nT), field.inclination and field.declination."
        )
    if given.declination is None:
        given.declination = 0.0
        run.assume("magnetic north is true north (field.declination).")
    return Field(given.intensity, given.inclination, given.declination)


def _date(text: str | None) -> datetime.date:
    if text is None:
        return min(datetime.date.today(), datetime.date(2029, 12, 31))  # the end of IGRF-14
    try:
        return datetime.date.fromisoformat(f"{text}-07-01" if len(text) == 4 else text)
    except ValueError as error:
        raise InputError(f"site.date={text} is not a date. Write it as 2024-05-31, or give the year.") from error
