"""Made-up imagery, terrain and radar for the examples, so that they need no data."""

import numpy as np


def fractal(shape, seed=0, roughness=1.7):
    """A surface from 0 to 1 with detail at every scale, as landscapes have."""
    rng = np.random.default_rng(seed)
    rows, cols = np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])
    amplitude = np.maximum(np.hypot(rows, cols), 2 / max(shape)) ** -roughness
    surface = np.fft.irfft2(amplitude * np.exp(2j * np.pi * rng.random(amplitude.shape)), shape)
    return ((surface - surface.min()) / np.ptp(surface)).astype(np.float32)


def orthoimage(shape, seed=0):
    """RGB: water, fields and rock, with texture."""
    land, texture = fractal(shape, seed), fractal(shape, seed + 1, roughness=1.1)
    stops = [0, 0.33, 0.35, 0.55, 0.75, 1]
    colours = [
        (15, 40, 80),
        (40, 95, 130),
        (95, 135, 70),
        (50, 95, 45),
        (150, 135, 105),
        (225,) * 3,
    ]
    bands = [np.interp(land, stops, band) * (0.5 + texture) for band in zip(*colours, strict=True)]
    return np.minimum(np.stack(bands, axis=-1), 255).astype(np.uint8)


def terrain(shape, seed=0):
    """Heights in metres."""
    return fractal(shape, seed, roughness=2.0) * 1800 - 20


def footprint(shape):
    """True inside a tilted scene, as a satellite leaves on a map sheet."""
    rows, cols = np.ogrid[-1 : 1 : shape[0] * 1j, -1 : 1 : shape[1] * 1j]
    return (abs(rows - 0.2 * cols) < 0.85) & (abs(cols + 0.2 * rows) < 0.85)


def speckle(shape, seed=0):
    """Radar amplitude in 16 bits."""
    noise = np.random.default_rng(seed).rayleigh(1, shape)
    return (noise * (200 + 1500 * fractal(shape, seed))).astype(np.uint16)
