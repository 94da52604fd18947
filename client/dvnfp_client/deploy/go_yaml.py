"""YAML for programs in Go, whose parser takes more words for numbers and booleans than PyYAML does."""

import re
import sys
from typing import Any

import yaml

_MISTAKABLE = re.compile(r"[yYnN]|[-+]?\.?\d.*")  # such as n, 1e3 and 0o7, which are sound ids


class _Key(str):
    pass


MERGE = _Key("<<")  # YAML's merge key, which an id that reads the same must not be taken for


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        """Only what a Compose file's daemons share is written once."""
        return not (isinstance(data, dict) and "entrypoint" in data and "pull_policy" in data)

    def generate_anchor(self, node: yaml.Node) -> str:
        return "daemon"


def _text(dumper: _Dumper, text: str) -> yaml.ScalarNode:
    if text is MERGE:
        return dumper.represent_scalar("tag:yaml.org,2002:merge", str(text))
    style = "'" if _MISTAKABLE.fullmatch(text) else None
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_multi_representer(_Key, _text)
_Dumper.add_representer(str, _text)


def format_documents(header: str, *documents: dict[str, Any]) -> bytes:
    text = yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=sys.maxsize)
    return (header + text).encode()
