"""Display names for the designs of a comparison."""

from collections.abc import Sequence

from fadeloop.reports.words.cells import figure_text
from runtime.scenario.layers import UNSET, parse_override, split_overrides
from runtime.scenario.scenario import Scenario

_LONGEST_VALUE = 30


def design_names(first: Scenario, labels: Sequence[str]) -> list[str]:
    """Names for the scenario and for each --compare in the rest of `labels`. The first is named by what they change."""
    changes = [[parse_override(each) for each in split_overrides(label)] for label in labels[1:]]
    keys = dict.fromkeys(key for change in changes for key, _ in change)
    own = [_own_name(first, key) for key in keys]
    named = ", ".join(filter(None, own)) if all(own) else labels[0]
    return [
        f"{named} (as given)" if own else labels[0],
        *(", ".join(setting_name(first, *each) for each in change) for change in changes),
    ]


def setting_name(scenario: Scenario, key: str, value: object) -> str:
    """The name of the design in which `key` has this value."""
    is_unset = value is None or value == UNSET
    if key == "control.law" and is_unset:
        return "designed gains" if scenario.settings.control.gains is None else "given gains"
    if key == "control.law":
        return f"law {str(value).rpartition(':')[2]}"
    if key == "control.gains" and is_unset:
        return "designed gains"
    return f"no {key}" if is_unset else f"{key} = {figure_text(value)}"


def _own_name(scenario: Scenario, key: str) -> str | None:
    """The scenario's name by its own value of `key`. None for a matrix's entry, a default, or a very long value."""
    value: object = scenario.settings.model_dump(mode="json")
    for name in key.split("."):
        value = value.get(name) if isinstance(value, dict) else None
    if key == "control.gains" and value is not None:
        return "given gains"
    if value is None and key not in ("control.law", "control.gains"):
        return None  # a default that the scenario works out
    is_short = key == "control.law" or len(figure_text(value)) <= _LONGEST_VALUE
    return setting_name(scenario, key, value) if is_short else None
