# The power plant with reserve that its devices must hold and its grid must carry. docs/vpp.md has the rules.
defaults:
  - vpp
  - _self_

reserve: deliverable
prequalified_kw: 630.0  # the transformer's rating, so that the devices set the limit
