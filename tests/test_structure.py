"""Rules of the package's layout that the import check does not see."""

import re
from collections import Counter

from tests.command import ROOT

PACKAGE = ROOT / "oi_surface"
SOURCES = {path: path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}


def repeated(names):
    return [name for name, count in Counter(names).items() if count > 1]


def test_no_two_modules_or_classes_share_a_name():
    assert repeated(path.name for path in SOURCES if path.name != "__init__.py") == []
    assert (
        repeated(
            name for text in SOURCES.values() for name in re.findall(r"^class (\w+)", text, re.MULTILINE)
        )
        == []
    )


def test_nothing_below_the_cycle_takes_the_whole_config():
    below = {
        path: text
        for path, text in SOURCES.items()
        if path.relative_to(PACKAGE).parts[0] in ("io", "method", "grid", "solver")
    }
    assert [path.name for path, text in below.items() if re.search(r"\bConfig\b", text)] == []
