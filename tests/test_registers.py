"""The generator of asset registers, on which discovery is scored."""

import csv
import sys
from pathlib import Path


def test_a_register_is_repeatable_and_dirty_in_just_the_recorded_cells(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", [str(Path(__file__).parent.parent), *sys.path])
    from benchmarks.support.registers import STYLES, generate

    def cells(path, style):
        with path.open(newline="", encoding=style.encoding) as file:
            rows = [*csv.DictReader(file, delimiter=style.separator)]
        assert len(rows) == 300
        return {(at, column): text for at, row in enumerate(rows) for column, text in row.items()}

    for name, style in STYLES.items():
        register = generate(style, 300, seed=1)
        clean, dirty = (cells(path, style) for path in register.write(tmp_path))
        # Only the outcomes are asserted, so that a failure shows nothing of the held-back style.
        outcomes = {
            "repeatable": generate(style, 300, seed=1) == register,
            "seeded": generate(style, 300, seed=2).clean != register.clean,
            "recorded": {cell for cell in clean if clean[cell] != dirty[cell]} == {*register.wrong},
            "a few wrong": 0.005 < len(register.wrong) / len(clean) < 0.05,
        }
        assert all(outcomes.values()), (name, outcomes)
