import json

from bag_writing import SECOND, UNIX, Messages

from mfioc_ros.cli.main import main
from mfioc_ros.options import Options
from mfioc_ros.readers import read_recording


def test_a_bags_selectors_can_be_pasted(tmp_path, capsys):
    m = Messages()
    records = []
    for k in range(11):
        now = UNIX + k * SECOND // 10
        records += [("joints", now, m.joints(now, [name], [k])) for name in ("hip", "knee")]
        records += [("/cmd_vel", now, m.make("geometry_msgs/Twist"))]
    path = m.write(tmp_path, records)
    assert main(["inspect", str(path)]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert ["/cmd_vel", "geometry_msgs/msg/Twist", "11", "10", "Hz"] in [x.split() for x in lines]
    selectors = tuple(line.strip() for line in lines if line.startswith("  /"))
    assert selectors[-2:] == ("/joints.position[hip]", "/joints.position[knee]")
    recording = read_recording(path, Options(state=selectors[-2:], command=selectors[:-2]))
    assert (recording.x.shape, recording.u.shape) == ((11, 2), (11, 6))


def test_a_tables_columns_as_json(tmp_path, capsys):
    (tmp_path / "run.csv").write_text('t,x,u,mode\n0,"[1, 2]",,a\n0.5,"[1, 3]",4,b\n')
    assert main(["inspect", str(tmp_path / "run.csv"), "--json"]) == 0
    contents = json.loads(capsys.readouterr().out)
    assert (contents["time"], contents["duration"]) == ("t", 0.5)
    assert [(entry["name"], entry["count"], entry["rate"]) for entry in contents["channels"]] == [
        ("x[0]", 2, 2),
        ("x[1]", 2, 2),
        ("u", 1, None),
        ("mode", 0, None),
    ]


def test_names_cannot_steer_the_terminal(tmp_path, capsys):
    (tmp_path / "run.csv").write_text("a\x1b[2J,b\n1,2\n")
    assert main(["inspect", str(tmp_path / "run.csv")]) == 0
    shown = capsys.readouterr().out
    assert "\x1b" not in shown
    assert "--dt SECONDS" in shown
