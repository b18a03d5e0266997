"""What a run read, in words."""

from paribus.results.record import Record

_VERSIONS = {"delta": "Delta version", "iceberg": "Iceberg snapshot"}


def audit_facts(source: Record | None) -> dict[str, str]:
    """A result of release 0.1 or 0.2 has none."""
    if not source:
        return {}
    facts = {
        "Input": source["input"] or "a data frame",
        "Filter": source.get("where"),
        _VERSIONS.get(source.get("format", ""), ""): source.get("version"),
        "Fingerprint": source.get("fingerprint"),
    }
    return {label: text for label, text in facts.items() if text}


def heading(settings: Record) -> str:
    return " · ".join(settings[key] for key in ("title", "period") if key in settings)
