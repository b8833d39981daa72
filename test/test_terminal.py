import io

import pytest

from mfioc_ros.support import terminal
from mfioc_ros.support.progress import advance


class Screen(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("kind", "quiet", "shown"), [(Screen, 0, True), (Screen, 600, False), (io.StringIO, 0, False)]
)
def test_only_long_work_on_a_terminal_shows_progress(monkeypatch, kind, quiet, shown):
    pytest.importorskip("tqdm")
    monkeypatch.setattr("sys.stderr", stream := kind())
    monkeypatch.setattr(terminal, "QUIET", quiet)
    monkeypatch.setattr(terminal, "REFRESH", 0)
    with terminal.showing_progress():
        advance("Solving")
    assert ("Solving: step 1" in stream.getvalue()) == shown
    assert "\n" not in stream.getvalue()
