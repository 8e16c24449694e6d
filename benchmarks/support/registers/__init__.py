"""Seeded exports of asset registers, each in a clean and a dirty form.

making                   what a style is, how errors are seeded, and the two files
drawing                  random values that the styles share
errors                   the kinds of error that the styles share
plant, estate, sensors   a style each: its clean rows, and which errors its columns get
held_back                one more, with errors of its own. Whoever works on discovery leaves it
                         unread, so that its figures are those of data that was never in view.

The makers and places are real ones, but all that is said of them is made up.
"""

from . import estate, held_back, plant, sensors
from .making import Cell, Register, generate

HELD_BACK = "held-back"
STYLES = {
    "plant": plant.STYLE,
    "estate": estate.STYLE,
    "sensors": sensors.STYLE,
    HELD_BACK: held_back.STYLE,
}

__all__ = ["HELD_BACK", "STYLES", "Cell", "Register", "generate"]
