"""A solar farm that trades the price of its energy for the use of land, by pvlib."""

from __future__ import annotations

import numpy as np

from benchmarks.outside.cube import Array, Columns
from benchmarks.outside.family import Family, stacked
from pmto import Real

# Every half hour of daylight, on six days that stand for the year.
DAY, HOUR = (grid.ravel() for grid in np.meshgrid(np.arange(20, 365, 61), np.arange(4.25, 20, 0.5)))
HOURS_A_SAMPLE = 0.5 * 365 / 6


def _sky(task: Columns) -> tuple[Array, ...]:
    """Return the sun's zenith and azimuth in degrees, and the direct and diffuse light."""
    from pvlib import atmosphere, clearsky, solarposition

    latitude, angle = np.radians(task["latitude"])[:, None], np.radians(15 * (HOUR - 12))
    declination = solarposition.declination_spencer71(DAY)
    zenith = solarposition.solar_zenith_analytical(latitude, angle, declination)
    azimuth = solarposition.solar_azimuth_analytical(latitude, angle, declination, zenith)
    up, zenith = zenith < np.radians(88), np.minimum(np.degrees(zenith), 88)
    clear = clearsky.ineichen(zenith, atmosphere.get_relative_airmass(zenith), 3.0)
    cloud = np.clip(task["cloud"][:, None] + task["cloud_trend"][:, None] * (HOUR - 12) / 6, 0, 1)
    diffuse = (1 - cloud) * clear["dhi"] + 0.35 * cloud * clear["ghi"]
    return zenith, np.degrees(azimuth), up * (1 - cloud) * clear["dni"], up * diffuse


def simulate(x: Columns, task: Columns, coarse: bool = False) -> Columns:
    """Return the kWh a year from each kW of modules."""
    from pvlib import iam, inverter, irradiance, pvsystem, shading, temperature

    tilt, facing, cover, oversize = stacked(x, FAMILY.solution).T[:, :, None]
    zenith, azimuth, direct, diffuse = _sky(task)
    incidence = irradiance.aoi(tilt, facing, zenith, azimuth)
    shade = shading.shaded_fraction1d(
        zenith, azimuth, facing - 90, tilt, collector_width=1, pitch=1 / cover
    )
    beam = direct * np.maximum(np.cos(np.radians(incidence)), 0) * iam.ashrae(incidence)
    hidden = shading.sky_diffuse_passias(shading.masking_angle(tilt, cover, 0.5))
    # A shaded strip costs a string more than its area.
    light = beam * (1 - np.minimum(2 * shade, 1)) + irradiance.isotropic(tilt, diffuse) * (
        1 - hidden
    )
    cell = temperature.faiman(light, 35 - 0.45 * task["latitude"][:, None])
    direct_current = pvsystem.pvwatts_dc(light, cell, 1, -0.004)
    delivered = inverter.pvwatts(direct_current * oversize, 1) / oversize
    stride = 10 if coarse else 1
    return {"energy": stride * HOURS_A_SAMPLE * delivered[:, ::stride].sum(axis=1)}


def formulas(values: Columns) -> Columns:
    """The price is for a MWh, and the harvest in kWh a year for each square metre of land."""
    land = 5 / values["ground_cover"]
    built = 550 + 250 / values["oversize"] + 1.5 * values["tilt"] + 4 * land
    return {"price": 90 * built / values["energy"], "harvest": values["energy"] / land}


FAMILY = Family(
    name="solar",
    needs="pvlib",
    solution={
        "tilt": Real(0, 50, unit="deg"),
        "facing": Real(120, 240, unit="deg"),
        "ground_cover": Real(0.2, 0.9),
        "oversize": Real(1, 2),
    },
    task={
        "latitude": Real(20, 55, unit="deg"),
        "cloud": Real(0.1, 0.6),
        "cloud_trend": Real(-0.3, 0.3),
    },
    simulate=simulate,
    has_coarse=True,
    formulas=formulas,
    texts={
        "land": "5 / ground_cover",
        "price": "90 * (550 + 250 / oversize + 1.5 * tilt + 4 * land) / energy",
        "harvest": "energy / land",
    },
    objectives={"price": "minimize", "harvest": "maximize"},
)
