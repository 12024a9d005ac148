# A virtual power plant on a low-voltage feeder. docs/vpp.md has the model, docs/vpp-data.md the files.
_target_: cases.vpp.build

# Files
data: null  # a folder of tables; `stochbench tables FOLDER` writes the default ones out
day_ahead: null  # any table of times and prices
capacity: null  # regelleistung.net
activation: null  # Swissgrid
zone: null  # the bidding zone in a file of several; Switzerland if null
# What a price file leaves open. Each is taken from the file if null.
day_ahead_column: null  # the prices' column, or their label in a long table
day_ahead_time_column: null
day_ahead_clock: null  # UTC, UTC+1, Europe/Berlin, …
day_ahead_stamps: null  # start or end: what a time marks of its period
day_ahead_unit: null  # EUR/MWh, ct/kWh, DKK/MWh, …
activation_stamps: null  # start or end
currency_per_eur: null  # for prices in neither euros nor francs, such as 7.46 for DKK

grid: null  # a Swiss-PDGs folder, a pandapower file, or simbench:CODE
ders: null  # a SwissDN-DERs folder
ders_year: null  # when `ders` holds several
grid_name: null  # when `grid` or `ders` holds several; taken from the grid's files if null
heat_pump_rating: electrical  # or thermal: what Nominal_power_kW means in `ders`
copies: 1  # feeders under the substation
copies_seed: 0

# Time
date: null  # such as 2024-10-27; 2024-03-13 if null
timezone: Europe/Zurich
step_minutes: 60  # or 30, or 15
horizon_h: null  # from midnight; the day table's length if null
stage_h: null  # such as 4: dispatch blocks of so many hours one by one, each without the later errors
foresight: false  # true keeps the errors of stage_h, but in two stages: a lower bound

# Markets
chf_per_eur: 0.9599
tariff_chf_mwh: 206.5  # one number, or a list with one for each hour of the clock
prequalified_kw: 150.0
reserve_block_h: 4
imbalance_margin_eur_mwh: 5.0
imbalance_penalty: 0.1

# Reserve. Under the paper's rules it can be delivered by trading; `deliverable` makes the devices hold it.
reserve: paper  # or deliverable, to which the next three apply
called_share: 0.1  # the operator calls a share of the capacity, uniform from 0 to this
endurance_h: 1.0  # how long a device must be able to hold its reserve
missing_reserve_eur_mw_h: 100.0  # the penalty for reserve that is sold and not held

# Grid
transformer_kva: null  # if null, 630, or what `grid` calls for
voltage_v: null  # if null, 400, or a pandapower network's own
substation_voltage_pu: 1.0
voltage_min_pu: 0.9
voltage_max_pu: 1.1
polygon_sides: 8

# Devices; states of charge are shares of the capacity
devices: [pv, batteries, heat_pumps, evs]  # the kinds that take part
load_q_per_p: 0.2506  # null takes each load's own from a pandapower network
pv_q_per_p: 0.4843
battery_wear_chf_kwh: 0.005
battery_soc_min: 0.1
battery_soc_max: 1.0
battery_soc_start: 0.5
battery_soc_end: 0.5
heat_pump_q_per_p: 0.2506
indoor_min_c: 20.0
indoor_max_c: 22.0
indoor_start_c: 21.0
indoor_end_c: 21.0
ev_soc_min: 0.2
ev_soc_max: 1.0
ev_soc_start: 0.6
ev_soc_end: 0.6

# How every error but ev varies over the horizon. An error's own autocorrelation and modes come first.
error_autocorrelation: 1.0  # of values an hour apart; at 1 an error is one number
error_modes: null  # uncertain inputs for each error; if null, enough for 90 % of its variance, or one a stage

# Forecast errors. `law` is the distribution: normal, uniform, triangular, laplace, logistic or none.
errors:
  load: {law: normal, mean: 0.0, sd: 0.1075}  # share of the forecast
  sun: {law: normal, mean: 0.0, sd: 0.0815}  # share of the forecast
  temperature: {law: normal, mean: 0.0, sd: 1.5}  # K
  ev: {law: uniform, low: 0.0, high: 0.2}  # share of the driving energy
  day_ahead: {law: normal, mean: 0.0, sd: 4.28}  # EUR/MWh
  capacity: {law: normal, mean: 0.0, sd: 3.30}  # EUR/MW per hour
  activation_up: {law: normal, mean: 0.0, sd: 32.08}  # EUR/MWh
  activation_down: {law: normal, mean: 0.0, sd: 21.25}  # EUR/MWh
