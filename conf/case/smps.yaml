# A two-stage problem in SMPS format: a folder, or a .sto file beside its core and time files.
_target_: cases.smps.build
path: null
# Needed only where the names do not show which files belong together.
core: null
time: null
# min or max, for a core file without OBJSENSE, which is otherwise minimised.
sense: null
