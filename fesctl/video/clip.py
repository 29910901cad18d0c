"""A video or a folder of masks, as a stream of frames with the walker's body in each."""

from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fesctl.support.errors import InputError
from fesctl.video.background import learn_background
from fesctl.video.frames import Picture, mask_frames, video_frames
from fesctl.video.silhouette import Body, Series, body_in, find_body, measure


class Frame(NamedTuple):
    picture: Picture
    body: Body | None


class Clip:
    """Can be streamed more than once. Only the empty corridor is kept."""

    def __init__(self, path: Path, fps: float | None) -> None:
        if path.is_dir() and fps is None:
            raise InputError(f"{path}: a folder of masks has no timestamps. Give its frame rate, as in --fps 25.")
        self._path, self._fps = path, fps
        self._background = None if path.is_dir() else learn_background(video_frames(path, fps, skim=True))

    def frames(self) -> Iterator[Frame]:
        if self._background is None:
            assert self._fps is not None
            for picture in mask_frames(self._path, self._fps):
                yield Frame(picture, find_body(picture.image))
        else:
            for picture in video_frames(self._path, self._fps):
                yield Frame(picture, body_in(self._background.subtract(picture.image)))

    def series(self) -> Series:
        rows = ((picture.time_s, *measure(body, picture.long_side_px)) for picture, body in self.frames())
        return Series(*np.fromiter(rows, np.dtype((float, len(fields(Series))))).T)
