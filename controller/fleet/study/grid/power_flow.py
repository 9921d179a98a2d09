"""Balanced power flows on a feeder, by power-grid-model."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from power_grid_model import ComponentType, DatasetType, PowerGridModel, initialize_array
from power_grid_model.errors import PowerGridError  # type: ignore[attr-defined]

from controller.arrays import Flags, Floats
from controller.errors import InputError
from controller.fleet.study.grid.simbench import KILO, Feeder

HERTZ = 50
STIFF_VA = 1e12  # the short-circuit power of the grid above, so that its voltage is as set
BATCH = 4000  # power flows at a time, which bounds the memory


@dataclass(frozen=True, eq=False)
class GridState:
    """For each power flow. Where none exists, since the voltage collapses, all are NaN."""

    transformer_loading: Floats  # 1 is its rating
    line_loading: Floats  # of the busiest line
    lowest_pu: Floats  # voltage

    def breaches(self, feeder: Feeder) -> dict[str, Flags]:
        return {
            "transformer": ~(self.transformer_loading <= 1),
            "line": ~(self.line_loading <= 1),
            "voltage": ~(self.lowest_pu >= feeder.lowest_pu),
        }

    def is_within_limits(self, feeder: Feeder) -> Flags:
        within: Flags = ~np.any(list(self.breaches(feeder).values()), axis=0)
        return within


def power_flow(feeder: Feeder, load_kva: np.ndarray[Any, Any]) -> GridState:
    """`load_kva` is complex, with a row for each power flow and a column for each load node."""
    try:
        model, load_ids = _model(feeder)
    except PowerGridError as error:
        raise InputError(f"the feeder {feeder.name} is not a valid grid: {error}") from None
    parts = [
        _solve(model, load_ids, load_kva[n : n + BATCH]) for n in range(0, len(load_kva), BATCH)
    ]
    return GridState(*np.concatenate(parts, axis=1))


def _solve(model: PowerGridModel, load_ids: Any, load_kva: np.ndarray[Any, Any]) -> Floats:
    loads = initialize_array(DatasetType.update, ComponentType.sym_load, load_kva.shape)
    loads["id"] = load_ids
    loads["p_specified"], loads["q_specified"] = KILO * load_kva.real, KILO * load_kva.imag
    wanted: Any = {
        ComponentType.transformer: ["loading"],
        ComponentType.line: ["loading"],
        ComponentType.node: ["u_pu"],
    }
    flows: Any = model.calculate_power_flow(
        update_data={ComponentType.sym_load: loads},
        output_component_types=wanted,
        continue_on_batch_error=True,
    )
    lines = flows.get(ComponentType.line, {"loading": np.zeros((len(loads), 1))})
    found = np.array(
        [
            flows[ComponentType.transformer]["loading"][:, 0],
            lines["loading"].max(axis=1),
            flows[ComponentType.node]["u_pu"].min(axis=1),
        ]
    )
    if model.batch_error is not None:
        found[:, model.batch_error.failed_scenarios] = np.nan
    return found


def _model(feeder: Feeder) -> tuple[PowerGridModel, Any]:
    tables: dict[ComponentType, Any] = {}

    def add(kind: ComponentType, count: int, **columns: Any) -> None:
        table, first = (
            initialize_array(DatasetType.input, kind, count),
            sum(map(len, tables.values())),
        )
        table["id"] = first + np.arange(count)
        for name, values in columns.items():
            table[name] = values
        tables[kind] = table

    lines, transformer = feeder.lines, feeder.transformer
    closed = {"from_status": 1, "to_status": 1}
    add(ComponentType.node, len(feeder.node_volts), u_rated=feeder.node_volts)
    add(
        ComponentType.line,
        len(lines),
        from_node=[line.nodes[0] for line in lines],
        to_node=[line.nodes[1] for line in lines],
        r1=[line.ohms.real for line in lines],
        x1=[line.ohms.imag for line in lines],
        c1=[line.siemens / (2 * math.pi * HERTZ) for line in lines],
        tan1=0,
        i_n=[line.amps for line in lines],
        **closed,
    )
    add(
        ComponentType.transformer,
        1,
        from_node=transformer.nodes[0],
        to_node=transformer.nodes[1],
        u1=transformer.volts[0],
        u2=transformer.volts[1],
        sn=KILO * transformer.kva,
        uk=transformer.short_circuit_share,
        pk=KILO * transformer.copper_kw,
        i0=transformer.no_load_share,
        p0=KILO * transformer.iron_kw,
        # The windings make no difference to a balanced flow, and the tap is in the voltages.
        **dict.fromkeys(("winding_from", "winding_to", "clock", "tap_side", "tap_size"), 0),
        **dict.fromkeys(("tap_pos", "tap_min", "tap_max"), 0),
        **closed,
    )
    high = transformer.nodes[0]
    add(ComponentType.source, 1, node=high, status=1, u_ref=feeder.source_pu, sk=STIFF_VA)
    nodes = feeder.load_nodes
    add(
        ComponentType.sym_load,
        len(nodes),
        node=nodes,
        status=1,
        type=0,
        p_specified=0,
        q_specified=0,
    )
    return PowerGridModel(tables, HERTZ), tables[ComponentType.sym_load]["id"]
