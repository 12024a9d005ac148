"""Small plants for the deliverable reserve."""

import numpy as np

from tests.cases.vpp_samples import day_table, small_plant

EVS = "bus,charger_kw,battery_kwh,efficiency,daily_kwh,leaves_h,returns_h\n"
HEAT_PUMPS = "bus,power_kw,cop,conductance_kw_per_k,capacitance_kwh_per_k\n"
BATTERIES = "bus,power_kw,energy_kwh,efficiency\n"
DELIVERABLE = {"reserve": "deliverable", "prequalified_kw": 630}


def random_plant(folder, seed, weaker=1.0):
    """Every kind of device on a forked feeder whose limits matter, for four hours."""
    draw = np.random.default_rng(seed).uniform
    lines = [("s", "a", 60), ("a", "b", 30), ("a", "c", 30)]
    series = {"pv_pu": 1, "day_ahead_eur_mwh": 120, "capacity_up_eur_mw_h": 60, "capacity_down_eur_mw_h": 60}
    return small_plant(
        folder,
        buses="bus,peak_load_kw,substation\ns,0,1\na,4,0\nb,3,0\nc,2,0",
        lines="from_bus,to_bus,r_ohm,x_ohm,rating_kva\n"
        + "\n".join(
            f"{a},{b},{draw(0.1, 0.3)},{draw(0, 0.2)},{weaker * kva * draw(0.6, 1)}" for a, b, kva in lines
        ),
        day=day_table(range(4), **{name: draw(0, most, 4).tolist() for name, most in series.items()}),
        pv=f"bus,peak_kw\nb,{draw(5, 30)}\nc,{draw(5, 30)}",
        batteries=BATTERIES + "\n".join(f"{bus},{draw(5, 30)},{draw(10, 60)},0.9" for bus in "bc"),
        heat_pumps=HEAT_PUMPS + f"a,{draw(3, 6)},3,0.3,{draw(3, 20)}",
        evs=EVS + f"b,11,{draw(20, 60)},0.9,4,1,2.5",
    )
