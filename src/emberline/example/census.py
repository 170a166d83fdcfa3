"""The tracts, their people and the two indices' columns, in the forms that the agencies publish."""

from __future__ import annotations

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from numpy.random import RandomState

from emberline.example import land
from emberline.example.land import CITIES, Towns
from emberline.study import Floats, Ints

STATE = "99"  # no real state has this code


@dataclass(frozen=True)
class Census:
    """`town` is the substation that each tract grew around. `hardship` is higher where people are poor."""

    id: list[str]
    at: Floats
    town: Ints
    population: Floats
    hardship: Floats


def count_people(towns: Towns, random: RandomState) -> Census:
    country = 1.4 + 1.8 * land.foothills(towns.at) + 1.0 * land.scrub(towns.at)
    country += random.uniform(-0.4, 0.6, len(country))
    sizes = np.where(towns.is_urban, 7, np.round(country)).astype(int)
    town = np.repeat(np.arange(len(sizes)), sizes)
    urban = towns.is_urban[town]
    bearing = 2 * np.pi * (np.arange(len(town)) / sizes[town] + random.uniform(size=len(sizes))[town])
    away = np.where(urban, 1.8, 3.0) * random.uniform(0.5, 1.2, len(town))
    at = towns.at[town] + away[:, np.newaxis] * np.column_stack([np.cos(bearing), np.sin(bearing)])
    assert shapely.contains_xy(land.outline(), *at.T).all()

    typical = np.where(urban, 6500, 2100 + 600 * land.foothills(at) - 1250 * land.uplands(at))
    inner_city = sum(
        land.patch(at, (x + radius / 3, y - radius / 3), (radius / 2, radius / 2))
        for _, (x, y), radius, _ in CITIES
    )
    hardship = 2.2 * inner_city + 2.3 * land.scrub(at) - 1.3 * land.foothills(at) - 0.35 * land.uplands(at)
    hardship += 0.45 * random.normal(size=len(at)) - 0.5
    county = 1 + 2 * (np.digitize(at[:, 0], (-40, 35)) * 2 + (at[:, 1] > 10))
    return Census(
        id=[f"{STATE}{code:03d}{100 * (k + 1):06d}" for k, code in enumerate(county)],
        at=at,
        town=town,
        population=np.round(typical * random.lognormal(0, 0.22, len(at))),
        hardship=hardship,
    )


def tract_table(census: Census, towns: Towns, random: RandomState) -> pd.DataFrame:
    """Indigenous people are a minority in every tract, and most of them live in the uplands."""
    urban, hardship = towns.is_urban[census.town], census.hardship
    weights = {
        "hispanic": 0.3 * np.exp(0.55 * hardship),
        "white": 0.55 * np.exp(-0.35 * hardship),
        "black": np.where(urban, 0.14, 0.04) * np.exp(0.3 * hardship),
        "indigenous": 0.005 + 0.2 * land.uplands(census.at) ** 2,
        "asian": np.where(urban, 0.09, 0.025) * np.exp(-0.2 * hardship),
    }
    drawn = {name: weight * random.lognormal(0, 0.3, len(hardship)) for name, weight in weights.items()}
    shares = {name: 0.97 * weight / sum(drawn.values()) for name, weight in drawn.items()}
    shares["uninsured"] = 0.11 * np.exp(0.4 * hardship + random.normal(0, 0.2, len(hardship)))
    shares["low_income"] = 0.13 * np.exp(0.5 * hardship) + 0.06 * land.uplands(census.at)
    longitude, latitude = land.to_degrees(census.at).T
    income = 64_000 * np.exp(-0.4 * hardship + random.normal(0, 0.1, len(hardship)))
    counts = {name: np.round(share * census.population).astype(int) for name, share in shares.items()}
    place = {
        "geoid": census.id,
        "lat": latitude,
        "lon": longitude,
        "population": census.population.astype(int),
    }
    return pd.DataFrame(place | counts | {"median_income": income.round(-2).astype(int)})


def _rank(values: Floats) -> Floats:
    return np.asarray(values.argsort().argsort() / (len(values) - 1))


def cejst_table(census: Census, random: RandomState) -> pd.DataFrame:
    """As in the real tool, a tract is flagged if it is both poor and burdened, and the two scales differ."""
    size = len(census.id)
    poor = _rank(census.hardship + random.normal(0, 0.25, size))
    fuel = land.uplands(census.at) + land.foothills(census.at) + land.scrub(census.at)
    flagged = (poor >= 0.65) & (random.uniform(size=size) < 0.9)
    fire = 99 * _rank(fuel + random.normal(0, 0.1, size))
    return pd.DataFrame(
        {
            "Census tract 2010 ID": census.id,
            "State/Territory": "Orvane (fictional)",
            "Identified as disadvantaged": flagged,
            "Adjusted percent of individuals below 200% Federal Poverty Line (percentile)": poor.round(2),
            "Share of properties at risk of fire in 30 years (percentile)": fire.astype(int),
        }
    )


def svi_table(census: Census, random: RandomState) -> pd.DataFrame:
    """The themes follow poverty. The household theme also marks the retired of the east foothills."""
    retired = 3.5 * land.patch(census.at, (-8, 60), (14, 11))
    scores = (
        census.hardship + random.normal(lift, noise, len(census.id))
        for lift, noise in ((0, 0.2), (retired, 0.6), (0, 0.4), (0, 0.6))
    )
    themes = {f"RPL_THEME{theme}": _rank(score).round(4) for theme, score in enumerate(scores, 1)}
    return pd.DataFrame({"STATE": "Orvane (fictional)", "FIPS": census.id, **themes})


def outlines_geojson(census: Census) -> str:
    """Each tract is the land that is nearer to its centre than to any other."""
    region, centres = land.outline(), shapely.points(census.at)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(centres), extend_to=region))
    _, cell_of = shapely.STRtree(cells).query(centres, predicate="within")
    shapes = shapely.transform(shapely.intersection(cells[cell_of], region), land.to_degrees)
    features = (
        json.dumps({"type": "Feature", "properties": {"GEOID": tract}, "geometry": shape.__geo_interface__})
        for tract, shape in zip(census.id, shapely.reverse(shapely.normalize(shapes)), strict=True)
    )
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"
