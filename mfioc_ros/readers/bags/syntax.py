"""Message definitions as recorders and generators write them, made plain enough for rosbags.

Comments, constants, defaults and annotations do not change a message's bytes, and they are where
parsers stumble, so they are taken out.
"""

from __future__ import annotations

import re

from rosbags.interfaces.typing import Typesdict
from rosbags.typesys import get_types_from_idl, get_types_from_msg

WIDE_STRING = "mfioc_ros/msg/WideString"  # stands in for wstring, which rosbags lacks

_SECTION = re.compile(r"={40,}\s*\n\s*(?:MSG|IDL): *(\S+)")
_IDL_TEXT = re.compile(r'"(?:\\.|[^"\\])*"|\'(?:\\.|[^\'\\])\'|//[^\n]*|/\*[\s\S]*?\*/|#[^\n]*')
_IDL_EDITS = (
    (r"@[\w:]+(\s*\((?:[^()]|\([^()]*\))*\))?", " "),
    (r"\bmodule\s+\w+_Constants\s*\{[^{}]*\}\s*;|\bconst\s+w?string\b[^;]*;", " "),
    (r"\benum\s+(\w+)\s*\{[^{}]*\}", r"typedef uint32 \1"),
    (r"\bwstring\b(\s*<[^<>]*>)?", WIDE_STRING.replace("/", "::")),
)
_FIELD = re.compile(r"\s*([\w/]+)((?:<=\d+)?)(\[(?:<=)?\d*\])?\s+(\w+)\s*(=?)")


def parse_definition(text: str, msgtype: str) -> Typesdict:
    """The types in a .msg or IDL text, which may have those that it uses appended."""
    first, *others = _SECTION.split("\n".join(text.strip("\ufeff\0").splitlines()))
    types: Typesdict = {}
    for name, section in zip([msgtype, *others[::2]], [first, *others[1::2]], strict=True):
        if re.search(r"^\s*(@.*)?(module|struct)\s+\w+\s*\{", section, re.MULTILINE):
            types |= get_types_from_idl(_plain_idl(section))
        elif section.strip() or name not in others[::2]:
            types |= get_types_from_msg(_plain_msg(section), full_type_name(name))
        else:
            types.setdefault(full_type_name(name), ([], []))
    if "wstring" in text:
        types |= get_types_from_msg("uint32[] wide_characters", WIDE_STRING)
    return types


def full_type_name(msgtype: str) -> str:
    """`pkg/msg/Type`, also for ROS 1's `pkg/Type` and IDL's `pkg::msg::Type`."""
    if "::" in msgtype:
        return msgtype.strip(":").replace("::", "/")
    return msgtype.replace("/", "/msg/") if msgtype.count("/") == 1 else msgtype


def _plain_idl(text: str) -> str:
    text = _IDL_TEXT.sub(lambda found: "0" if found[0][0] in "\"'" else " ", text)
    for pattern, replacement in _IDL_EDITS:
        text = re.sub(pattern, replacement, text)
    return text


def _plain_msg(text: str) -> str:
    lines = []
    for line in text.splitlines():
        field = _FIELD.match(line)
        if field is None:
            lines.append(line.partition("#")[0].strip(" \t="))  # empty, or for the parser to refuse
        elif not field[5]:
            kind = WIDE_STRING if field[1] == "wstring" else field[1] + field[2]
            lines.append(f"{kind}{field[3] or ''} {field[4]}")
    return "\n".join(filter(None, lines)) + "\n"
