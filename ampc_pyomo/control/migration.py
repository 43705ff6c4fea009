"""Older formats of the saved controller, as the present one. It works on the data alone, and never changes."""

from typing import Any

# Version 1 had one tube for each method, and did not name it.
_TUBES = {
    "adaptive": "vector",
    "zhang_shi": "zhang_shi",
    "zhang_shi_simplified": "zhang_shi",
    "fleming": "zhang_shi",
    "lorenzen": "homothetic",
    "nominal": "none",
}


def from_version_1(content: Any) -> dict[str, Any]:
    """Version 1 tagged each object with its class's name, and kept the estimates in the memory itself."""
    saved = _untagged(content)
    memory = saved["memory"]
    del saved["first"]  # the memory's own first design stands in for it
    memory["tube"] = _TUBES[saved["settings"]["method"]]
    memory["knowledge"] = {
        "parameters": memory.pop("belief"),
        **{key: memory.pop(key) for key in ("state", "evidence")},
    }
    saved["settings"]["redesign"] = False  # so that it goes on with the same moves
    saved["sizes"] = "version 1"  # names the rule by which that version chose them
    return saved


def _untagged(value: Any) -> Any:
    if isinstance(value, list):
        return [_untagged(member) for member in value]
    if not isinstance(value, dict):
        return value
    if value["kind"] in ("array", "indices"):
        return {value["kind"]: value["values"], "shape": value["shape"]}
    members = {key: _untagged(member) for key, member in value["fields"].items()}
    return {"map": members} if value["kind"] == "map" else members
