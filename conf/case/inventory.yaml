# Ben-Tal et al.'s inventory in 25 stages: three factories, one warehouse and a seasonal demand.
_target_: cases.inventory.build
spread: 0.2  # demand is uniform within this share of its mean
periods: 24
