"""The commands of the README and the tutorial run, and print what those pages show."""

import re
import shlex
from pathlib import Path

import pytest
from cli_support import mfioc

ROOT = Path(__file__).parents[1]


def without_numbers(text):
    return " ".join(re.sub(r"[-+]? ?\d[\d.e-]*", " ", text).split())


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_a_newcomer_can_follow_the_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)
    printed, ran = "", 0
    for language, block in blocks:
        if language == "python":
            exec(block, {})
        for line in block.replace("\\\n", " ").splitlines():
            if language == "sh" and line.startswith("mfioc "):
                result, ran = mfioc(*shlex.split(line, comments=True)[1:]), ran + 1
                assert result.status == ("# exit status 1" in line), result
                printed = without_numbers(result.out)
            elif language == "text":
                assert without_numbers(line) in printed
    assert ran
