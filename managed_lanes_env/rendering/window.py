"""The window of `render_mode="human"`."""

import logging
import time
from typing import Any

from managed_lanes_env.rendering.scene import Scene

_INSTEAD = (
    'use render_mode="rgb_array" with gymnasium.wrappers.RecordVideo, render_mode="ansi" for '
    "text, or managed-lanes simulate --gif day.gif"
)


class Window:
    """Shows scenes at a steady pace. Once closed, or with no display, it does nothing."""

    def __init__(self, frames_a_second: float) -> None:
        self._seconds_a_frame = 1 / frames_a_second
        self._due = 0.0
        self._root: Any = None
        try:
            import tkinter
        except ImportError:
            _advise("this Python has no tkinter")
            return
        try:
            self._root = tkinter.Tk()
        except tkinter.TclError:
            _advise("there is no display")
            return
        self._root.title("Managed lanes")
        self._root.resizable(False, False)
        self._root.protocol("WM_DELETE_WINDOW", self.close)
        self._picture = tkinter.PhotoImage(master=self._root)
        tkinter.Label(self._root, image=self._picture, borderwidth=0).pack()

    def show(self, scene: Scene) -> None:
        if self._root is None:
            return
        from managed_lanes_env.rendering.frame import draw_frame

        frame = draw_frame(scene)
        image = f"P6 {frame.shape[1]} {frame.shape[0]} 255 ".encode() + frame.tobytes()
        time.sleep(max(self._due - time.monotonic(), 0))
        self._due = time.monotonic() + self._seconds_a_frame
        self._picture.configure(data=image, format="ppm")
        self._root.update()

    def close(self) -> None:
        root, self._root = self._root, None
        if root is not None:
            root.destroy()


def _advise(reason: str) -> None:
    # Not an error or a Python warning: Gymnasium's checker tries every mode, on servers too.
    message = 'managed-lanes: render_mode="human" cannot open a window, as %s; %s'
    logging.getLogger("managed_lanes_env").warning(message, reason, _INSTEAD)
