"""Fields taken from many messages at once, against rosbags decoding them one by one."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from bag_writing import FORMATS, UNIX, Messages
from hypothesis import given, settings
from hypothesis import strategies as st

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options, build
from mfioc_ros.readers import read_contents, read_recording
from mfioc_ros.readers.bags import bag
from mfioc_ros.readers.bags.decoding import Decoder
from mfioc_ros.readers.bags.definitions import Definitions
from mfioc_ros.readers.bags.extraction import Route, extract
from mfioc_ros.readers.bags.storage import BagStream, in_blocks, zstd
from mfioc_ros.readers.bags.syntax import parse_definition
from mfioc_ros.signals.channels import ChannelBuffer

NUMBERS = ["bool", "byte", "char", "float32", "float64"]
NUMBERS += [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
FIELDS = st.lists(
    st.tuples(st.sampled_from([*NUMBERS, "string", "Inner"]), st.sampled_from(["", "[2]", "[]"])),
    min_size=1,
    max_size=6,
)
RULE = "=" * 80


@settings(derandomize=True, max_examples=30, deadline=None)
@given(FIELDS, st.sampled_from(["little", "big", "ros1"]), st.integers(0, 999))
def test_any_type_gives_the_values_that_rosbags_decodes(fields, encoding, seed):
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    text = "\n".join(f"{kind}{array} f{k}" for k, (kind, array) in enumerate(fields))
    text += f"\nfloat64 last\n{RULE}\nMSG: own/Inner\nuint8 flag\nfloat64 value\n"
    store, rng = get_typestore(Stores.EMPTY), np.random.default_rng(seed)
    store.register(get_types_from_msg(text, "own/msg/Outer"))

    def field(kind, array, length):
        count = {"": 1, "[2]": 2, "[]": length}[array]
        if kind == "Inner":
            values = [store.types["own/msg/Inner"](1, rng.normal()) for _ in range(count)]
        elif kind == "string":
            values = ["x" * length, "y", "z"][:count]
        else:
            dtype = {"byte": "i1", "char": "u1"}.get(kind, kind)
            values = rng.integers(-(2**62), 2**62, count).astype(dtype)
            return values if array else values.item()
        return values if array else values[0]

    # Two common layouts and some rare ones, mixed.
    shapes = rng.integers(0, 4, (6, len(fields)))
    payloads = []
    for shape in rng.choice(shapes, 200, p=[0.5, 0.4, 0.025, 0.025, 0.025, 0.025]):
        parts = [field(*each, length) for each, length in zip(fields, shape, strict=True)]
        message = store.types["own/msg/Outer"](*parts, rng.normal())
        payloads.append(
            bytes(store.serialize_ros1(message, "own/msg/Outer"))
            if encoding == "ros1"
            else bytes(
                store.serialize_cdr(message, "own/msg/Outer", little_endian=encoding == "little")
            )
        )
    signals = ["/t.last"] + [
        f"/t.f{k}{'[1]' * bool(array)}{'.value' * (kind == 'Inner')}"
        for k, (kind, array) in enumerate(fields)
        if kind != "string"
    ]
    slow, fast = ChannelBuffer("/t", signals), ChannelBuffer("/t", signals)
    decode = store.deserialize_ros1 if encoding == "ros1" else store.deserialize_cdr
    for time, payload in enumerate(payloads):
        slow.add(decode(payload, "own/msg/Outer"), time)
    stream = BagStream("/t", "own/msg/Outer", "ros1" if encoding == "ros1" else "cdr", text)
    (block,) = in_blocks((0, time, payload) for time, payload in enumerate(payloads))
    assert not extract(block, {0: Route(Decoder(stream, Definitions(())), [fast])})
    assert fast.channel().received.tolist() == list(range(200))
    np.testing.assert_array_equal(fast.channel().values, slow.channel().values)


@pytest.mark.parametrize("storage", FORMATS)
def test_joints_that_swap_places_in_messages_of_one_size_are_told_apart(tmp_path, storage):
    m, records = Messages(storage), []
    for k in range(300):
        order = slice(None, None, 1 if k % 3 else -1)
        joints = m.joints(UNIX + k * 10**7, ["a", "b"][order], [k, -k][order])
        records.append(("/j", UNIX + k * 10**7 + k % 7, joints))
    path = m.write(tmp_path, records)
    recording = read_recording(
        path, Options(state=("/j.position[a]",), command=("/j.position[b]",))
    )
    assert recording.x[:, 0].tolist() == (-recording.u[:, 0]).tolist() == list(range(300))
    assert recording.t.tolist() == [k / 100 for k in range(300)]
    with pytest.raises(InputError, match="in some messages and"):
        read_recording(path, Options(state=("/j.position[0]",), command=("/j.position[b]",)))


def record(opcode, *parts):
    sized = (struct.pack("<I", len(p)) + p.encode() if isinstance(p, str) else p for p in parts)
    body = b"".join(sized)
    return struct.pack("<BQ", opcode, len(body)) + body


def mcap(path, definition="float64 x\nfloat64 u", body=b"", **odd):
    """120 messages on /s that end in x = k and u = -k, as the specification lays a file out."""
    name, head = odd.get("name", "own/msg/S"), odd.get("head", b"\0\1\0\0")
    records = record(3, b"\1\0", name, odd.get("encoding", "ros2msg"), definition)
    records += record(4, b"\1\0", b"\1\0" if name else b"\0\0", "/s", "cdr", bytes(4))
    for k in range(120):
        time = 1 if k == odd.get("stray") else UNIX + k * 10**7
        records += record(
            5,
            struct.pack("<HIQQ", 1, k, time, time),
            head,
            body,
            struct.pack("<2d", k, -k),
            odd.get("tail", b""),
        )
    if (compression := odd.get("compression")) is not None:
        packed = zstd().compress(records + odd.get("excess", b"")) if compression else records
        sizes = struct.pack("<16xQI", len(records), 0)
        records = record(
            6, sizes, compression, struct.pack("<Q", len(packed)), packed, b"new field"
        )
    data = b"\x89MCAP0\r\n" + records
    data += record(15, struct.pack("<I", zlib.crc32(data) ^ odd.get("flip", 0)))
    (path / "run.mcap").write_bytes(data + record(2, bytes(20)) + b"\x89MCAP0\r\n")
    return path / "run.mcap"


def read(path, **values):
    return read_recording(path, build(Options, {"state": "/s.x", "command": "/s.u"} | values))


XU = "float64 x\nfloat64 u"
IDL = """// generated
#include "builtin_interfaces/msg/Time.idl"
module own { module msg {
  module S_Constants { const string NAME = "a;} //"; };
  @verbatim (language="comment", text="a (b" "\\n" "c")
  struct S { builtin_interfaces::msg::Time at; @default (value=0.0) double x; double u; };
}; };"""
READABLE = {
    "CRLF": {"definition": "float64 x\r\nfloat64\tu # a\r\n"},
    "constants and defaults": {"definition": f"string E=\nstring F=a#b\nint8 G = -1\n{XU} 0.5"},
    "no newline": {"definition": f"In i\n{XU}{RULE}\nMSG: own/In\nint64 n", "body": bytes(8)},
    "IDL": {
        "definition": f"{RULE}\nIDL: own/msg/S\n{IDL}",
        "encoding": "ros2idl",
        "body": bytes(8),
    },
    "OMG IDL": {"definition": IDL, "encoding": "omgidl", "name": "own::msg::S", "body": bytes(8)},
    "wstring of 4 bytes": {
        "definition": f"wstring w\n{XU}",
        "body": struct.pack("<4I", 3, 9, 9, 9),
    },
    "wstring of 2 bytes": {
        "definition": f"wstring<=5 w\n{XU}",
        "body": struct.pack("<I2H", 2, 9, 9),
    },
    "no UTF-8": {"definition": f"string s\n{XU}", "body": b"\3\0\0\0\xff\xfe\0\0"},
    "XCDR2": {"definition": f"int32 n\n{XU}", "head": b"\0\7\0\0", "body": bytes(4)},
    "Fast CDR's spare bytes": {"definition": f"{XU}\nfloat64[] a\nfloat64[] b", "tail": bytes(16)},
    "a last rule and a NUL": {"definition": f"{XU}\n{RULE}\n\0"},
    "a chunk with a new field": {"compression": ""},
    "a packed chunk with a new field": {"compression": "zstd"},
}


@pytest.mark.parametrize("name", READABLE)
def test_an_odd_but_valid_bag_is_read(tmp_path, name):
    recording = read(path := mcap(tmp_path, **READABLE[name]))
    assert recording.x[:, 0].tolist() == (-recording.u[:, 0]).tolist() == list(range(120))
    assert not recording.warnings
    assert {"/s.x", "/s.u"} <= set(read_contents(path, Options()).channels[0].selectors)


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        ({"body": bytes(8)}, "do not fit the definition"),
        ({"tail": bytes(4)}, "do not fit the definition"),
        ({"tail": b"\1"}, "do not fit the definition"),
        ({"name": ""}, "the channel /s has no type"),
        ({"head": b"\0\x09\0\0"}, "delimited XCDR2"),
        ({"definition": "module {{", "encoding": "omgidl"}, "no usable definition"),
    ],
)
def test_a_topic_that_cannot_be_read_says_why_and_does_not_stop_inspect(tmp_path, odd, message):
    with pytest.raises(InputError, match=message):
        read(path := mcap(tmp_path, **odd))
    assert message in read_contents(path, Options()).channels[0].note


def test_an_idl_file_serves_as_msg_path(tmp_path):
    (tmp_path / "S.idl").write_text(IDL)
    assert len(read(mcap(tmp_path, "", bytes(8)), msg_path=tmp_path).t) == 120


def test_every_installed_idl_file_is_understood():
    share = Path(pytest.importorskip("std_msgs").__file__).parents[4] / "share"
    files = sorted(share.glob("*/msg/*.idl"))
    if not files:
        pytest.skip("no .idl files are installed")
    for file in files:
        msgtype = f"{file.parents[1].name}/msg/{file.stem}"
        assert parse_definition(file.read_text(), msgtype)[msgtype][1]


def test_a_wrong_checksum_and_a_stray_time_get_warnings(tmp_path):
    assert "checksum" in read(mcap(tmp_path, flip=1)).warnings[0]
    contents = read_contents(mcap(tmp_path, stray=50), Options())
    assert (contents.duration, contents.channels[0].rate) == pytest.approx((1.19, 100))
    assert "1 message(s) have a receive time far" in contents.warnings[0]


def test_a_part_that_the_metadata_does_not_list_is_read(tmp_path):
    (folder := tmp_path / "bag").mkdir()
    for name in ("run_0.mcap", "run_1.mcap"):
        mcap(tmp_path).rename(folder / name)
    listing = "rosbag2_bagfile_information: {relative_file_paths: [run_0.mcap]}"
    (folder / "metadata.yaml").write_text(listing)
    recording = read(folder)
    assert (len(recording.t), "run_1.mcap is not listed" in recording.warnings[0]) == (240, True)


def test_what_inflates_too_far_or_in_an_unknown_way_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="compressed with 'brotli'"):
        read(mcap(tmp_path, compression="brotli"))
    with pytest.raises(InputError, match="inflates past"):
        read(mcap(tmp_path, compression="zstd", excess=bytes(10**7)))
    monkeypatch.setattr(bag, "_SMALL_BAG", 0)
    for magic, message in ((b"", "is not an mcap"), (b"\x89MCAP0\r\n", "inflates to over")):
        (tmp_path / "run.mcap.zstd").write_bytes(zstd().compress(magic + bytes(10**7)))
        with pytest.raises(InputError, match=message):
            read(tmp_path / "run.mcap.zstd")
