# A two-stage or multistage problem in SMPS format: a folder, or a .sto file beside its core and time files.
_target_: cases.smps.build
path: null
# Needed only where the names do not show which files belong together.
core: null
time: null
# min or max, for a core file without OBJSENSE, which is otherwise minimised.
sense: null
# scaled or as_written, for probabilities that sum only nearly to 1; if null, as_written with over two periods.
probabilities: null
