"""YAML for programs in Go, whose parser takes more words for numbers and booleans than PyYAML does."""

import re
import sys
from typing import Any

import yaml

_MISTAKABLE = re.compile(r"[yYnN]|[-+]?\.?\d.*")  # such as n, 1e3 and 0o7, which are sound ids


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _text(dumper: _Dumper, text: str) -> yaml.ScalarNode:
    style = "'" if _MISTAKABLE.fullmatch(text) else None
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _text)


def format_documents(header: str, *documents: dict[str, Any]) -> bytes:
    text = yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=sys.maxsize)
    return (header + text).encode()
