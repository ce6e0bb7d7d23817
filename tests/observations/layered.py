"""Layered models for the tests of traveltimes, and plane waves to check them with."""

import numpy as np
from scipy.optimize import brentq

from hpc_tomo.model.anomaly import with_anomaly
from hpc_tomo.model.layout import BASE, Parameter
from hpc_tomo.model.start import start_model
from tests.support import job_of

WATER = {"vp": 1500}
SOFT, HARD = {"vp": 2000, "vs": 900}, {"vp": 3000, "vs": 1700}
VTI = {"vp": 2200, "vs": 1100, "epsilon": 0.2, "delta": 0.1}
TTI = {"vp": 2500, "vs": 1400, "epsilon": 0.08, "delta": -0.03, "tilt": 30, "azimuth": 40}
ACOUSTIC = {"vp": 2300, "eta": 0.15, "delta": 0.05, "tilt": -50}
SIGMAS = {"vp": 60, "vs": 30, "epsilon": 0.02, "eta": 0.02, "delta": 0.02}


def in_plane(layers, dimension):
    """In 2D the axis leans within the section."""
    return [{name: value for name, value in layer.items() if name != "azimuth" or dimension == 3} for layer in layers]


def layers_text(dimension, layers, depths):
    """Every field and base is free. The bases are h1, h2, ..."""
    text = ""
    for number, layer in enumerate(layers):
        text += "[[layer]]\n"
        for name, start in layer.items():
            prior = f", sigma = {SIGMAS[name]}, correlation = {[2000] * dimension}" if name in SIGMAS else ""
            text += f"{name} = {{ start = {start}{prior} }}\n"
        if number < len(depths):
            prior = f"sigma = 30, correlation = {[2500] * (dimension - 1)}"
            text += f'base = {{ name = "h{number + 1}", start = {depths[number]}, {prior} }}\n'
    return text


def planar(dimension, layers, planes=(), grid=None):
    """Uniform layers with the bases z = a + b x + c y, for (a, b, c) in `planes`."""
    depths = [100 * (number + 1) for number in range(len(planes))]
    model = start_model(job_of(dimension, layers_text(dimension, layers, depths), grid=grid))
    for layer, (a, b, c) in enumerate(planes):
        a -= depths[layer]
        model = with_anomaly(model, Parameter(layer, BASE), lambda x, y, z, a=a, b=b, c=c: a + b * x + c * y)
    return model


def stations(model, count, random, depths=(0, 0), margin=0.15):
    """World points scattered over the grid."""
    low, high = margin * model.grid.extent, (1 - margin) * model.grid.extent
    low[2], high[2] = depths
    return model.grid.world(random.uniform(low, high, (count, 3)))


def phase_form(layer, p, shear):
    """|p|² times the squared phase velocity, by Thomsen's exact formula: 1 for a wave's slowness."""
    tilt, azimuth = np.radians([layer.get("tilt", 0), layer.get("azimuth", 0)])
    axis = np.array([np.sin(tilt) * np.cos(azimuth), np.sin(tilt) * np.sin(azimuth), np.cos(tilt)])
    delta, f = layer.get("delta", 0), 1 - (layer.get("vs", 0) / layer["vp"]) ** 2
    epsilon = layer["eta"] * (1 + 2 * delta) + delta if "eta" in layer else layer.get("epsilon", 0)
    sine2 = 1 - (p @ axis) ** 2 / (p @ p)
    root = np.sqrt((1 + 2 * epsilon * sine2 / f) ** 2 - 8 * (epsilon - delta) * sine2 * (1 - sine2) / f)
    return (p @ p) * layer["vp"] ** 2 * (1 + epsilon * sine2 - f / 2 + (-f if shear else f) / 2 * root)


def plane_wave(layer, tangent, normal, shear=False):
    """The slowness tangent + μ·normal with μ > 0, and its group velocity."""
    p = (
        tangent
        + brentq(lambda mu: phase_form(layer, tangent + mu * normal, shear) - 1, 1e-9, 1e-2, xtol=1e-18) * normal
    )
    return p, np.array([phase_form(layer, p + 1e-20j * e, shear).imag / 2e-20 for e in np.eye(3)])


def plane_ray(source, slowness, legs):
    """Snell's law through (layer, shear, heading, plane that ends the leg). Gives the last point, and the time."""
    x, p, normal, time = np.array(source, float), np.array([*slowness, 0.0]), np.array([0, 0, 1.0]), 0.0
    for layer, shear, heading, (a, b, c) in legs:
        p, velocity = plane_wave(layer, p - (p @ normal) * normal / (normal @ normal), heading * normal, shear)
        normal = np.array([-b, -c, 1.0])
        taken = (a - x @ normal) / (velocity @ normal)
        assert taken >= 0
        x, time = x + taken * velocity, time + taken
    return x, time
