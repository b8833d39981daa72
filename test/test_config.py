import pytest

from mfioc_ros.errors import InputError
from mfioc_ros.readers.config import read_config


def read(tmp_path, text):
    (tmp_path / "params.yaml").write_text(text)
    return read_config(tmp_path / "params.yaml")


@pytest.mark.parametrize(
    "text",
    [
        "mfioc: {ros__parameters: {state: [a], end: 2}}",
        "/robot: {mfioc: {ros__parameters: {state: [a], end: 2}}}",
        "/robot/mfioc: {ros__parameters: {end: 2}}\n/**: {ros__parameters: {state: [a], end: 1}}",
        "sim: {ros__parameters: {end: 1}}\nwatcher: {ros__parameters: {state: [a], end: 2}}",
        "State: [a]\nend: 2",
    ],
)
def test_the_estimators_section_is_found(tmp_path, text):
    assert read(tmp_path, text) == {"state": ["a"], "end": 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("- a", "not a parameter file"),
        ("sim: {ros__parameters: {end: 1}}", "those of /sim"),
        ("/a/mfioc: {ros__parameters: {}}\n/b/mfioc: {ros__parameters: {}}", "/a/mfioc, /b/mfioc"),
    ],
)
def test_a_file_without_one_estimator_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_pair_of_limits_is_no_number_in_base_60(tmp_path):
    limits = read(tmp_path, "command_limit: [-1:2, 10:50, 0:1.5, 3]")["command_limit"]
    assert limits == ["-1:2", "10:50", "0:1.5", 3]
