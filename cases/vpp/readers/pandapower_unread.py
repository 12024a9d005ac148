"""What a pandapower network sets and the model does not use: every field that is neither read nor inert."""

import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, TypeGuard

READ = {
    "bus": "vn_kv",
    "ext_grid": "",
    "line": "length_km r_ohm_per_km x_ohm_per_km max_i_ka parallel df max_loading_percent",
    "trafo": "sn_mva vk_percent vkr_percent parallel df max_loading_percent",
    "load": "p_mw scaling",
    "asymmetric_load": "p_a_mw p_b_mw p_c_mw scaling",
    "sgen": "p_mw scaling",
    "storage": "p_mw sn_mva max_p_mw min_p_mw max_e_mwh min_e_mwh soc_percent efficiency_percent",
}
# Places, labels, short-circuit and zero-sequence data, and angles, which a radial grid does not feel.
INERT = re.compile(
    r"in_service|index|(\w+_)?bus|name|zone|type|subnet|voltLvl|(\w+_)?degree|slack_weight|current_source"
    r"|s_sc_\w+|(rx|r0x0|x0x)(_m..)?|k|\w+(?<!i)0_(ohm|nf|us|percent|rx)\w*|si0_\w+|tap2?_(neutral|min|max|step_percent)"
)
INERT_TABLES = re.compile(r"res_.*|_.*|switch|measurement|group|loadcases|substation|.*geodata")
# Values that change nothing. Any other field is neutral at 0.
NEUTRAL = {"scaling": 1.0, "max_vm_pu": 2.0}
INSTEAD = {
    "vm_pu": "case.substation_voltage_pu",
    "min_vm_pu": "case.voltage_min_pu",
    "max_vm_pu": "case.voltage_max_pu",
}


def unread_note(
    net: Any,
    source: str,
    used: Mapping[str, Sequence[Mapping[str, Any]]],
    also_read: set[str],
    slack_pu: float,
) -> list[str]:
    """`used` holds the elements that are part of the plant, by their table."""
    parts, hints = [], []
    for kind, elements in used.items():
        found = dict.fromkeys(
            name for element in elements for name in _set_fields(net, kind, element, slack_pu)
        )
        if names := [name for name in found if f"{kind}.{name}" not in also_read]:
            parts.append(f"{kind} {', '.join(names)}")
            hints += [INSTEAD[name] for name in names if name in INSTEAD]
    for kind, table in net.items():
        is_other = hasattr(table, "columns") and kind not in READ and not INERT_TABLES.fullmatch(kind)
        if is_other and (count := int(table["in_service"].sum()) if "in_service" in table else len(table)):
            parts.append(f"{count} of {kind}")
    parts += [f"user_pf_options {', '.join(options)}" for options in [net.get("user_pf_options")] if options]
    hint = f" See {', '.join(dict.fromkeys(hints))}." * bool(hints)
    return [f"Set in {source} but not used: {'; '.join(parts)}.{hint}"] * bool(parts)


def _set_fields(net: Any, kind: str, element: Mapping[str, Any], slack_pu: float) -> Iterator[str]:
    neutral: dict[str, Any] = NEUTRAL | {"vm_pu": slack_pu}
    if kind == "trafo":
        neutral |= {f"{tap}_pos": element.get(f"{tap}_neutral") for tap in ("tap", "tap2")}
        neutral |= {f"vn_{side}_kv": net.bus.vn_kv[element[f"{side}_bus"]] for side in ("hv", "lv")}
    for name, value in element.items():
        is_inert = INERT.fullmatch(str(name)) or (kind.endswith("load") and str(name).startswith("sn_"))
        usual = neutral[name] if is_number(neutral.get(name)) else 0
        if not is_inert and name not in READ[kind].split() and is_number(value) and value != usual:
            yield name


def is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, Real) and value == value
