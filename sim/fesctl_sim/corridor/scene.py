"""The camera, the clothes and what can go wrong with a picture."""

from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

Colour: TypeAlias = tuple[float, ...]  # blue, green, red
_Choice = TypeVar("_Choice")


@dataclass(frozen=True)
class Scene:
    size: tuple[int, int] = (320, 240)
    fps: float = 15.0
    focal: float = 1.1  # in picture heights
    build: float = 1.0
    shirt: Colour = (150, 70, 40)
    trousers: Colour = (50, 45, 45)
    clutter: int = 6  # doors and posters
    texture: float = 4.0
    noise: float = 3.0
    crf: int = 26
    light_drift: float = 0.0
    shadow: float = 0.0
    shake_px: float = 0.0
    stray: bool = False  # a small thing that moves by itself
    uneven: bool = False  # variable frame rate
    rotation: int = 0
    empty_s: float = 0.0
    seed: int = 0


def random_scene(seed: int) -> Scene:
    rng = np.random.default_rng(seed)

    def pick(*choices: _Choice) -> _Choice:
        return choices[int(rng.integers(len(choices)))]

    size = pick((640, 480), (640, 480), (480, 640), (320, 240), (640, 360), (360, 640))
    return Scene(
        size=size,
        fps=pick(15, 24, 25, 30, 30, 60),
        focal=rng.uniform(0.8, 1.5),
        build=rng.uniform(0.8, 1.35),
        shirt=tuple(rng.uniform(20, 235, 3)),
        trousers=tuple(rng.uniform(15, 130, 3)),
        clutter=pick(0, 6, 25),
        texture=pick(0, 5, 14),
        noise=rng.uniform(2, 8),
        crf=pick(20, 23, 28, 32),
        light_drift=pick(0, 0.04, 0.12),
        shadow=pick(0, 0, 0.25),
        stray=pick(False, False, True),
        uneven=pick(False, False, True),
        rotation=pick(90, -90) if size[1] > size[0] else pick(0, 0, 0, 180),
        empty_s=pick(0, 0, 0, 1),
        seed=seed,
    )
