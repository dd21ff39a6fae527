"""The answer to a study's question from the full equations, with no training and no reduction.

`result` holds what a forecast says. The other files serve three questions, in this order:

1. A transition. `transition` follows a route of `bifurcation.route`, `route_checks` judges it, and
   `route_output` stores it.
2. A drift. `full_drift` finds its start and its scheme, and `ensemble` halves the step, helped by
   `step_effects` and `excitation`. `drift` makes the answer, with the `order` of several watched
   quantities and the critical values of `full_map`.
3. The bifurcation `diagram`, whose runs a study takes from its route by `route_in_diagram`.

`large_transition`, `large_drift` and `large_diagram` put the same questions to a large model, and
decide how much of each is affordable. Where its paths are not, a few of them correct a reduced
ensemble: `strata` chooses them, and `control_variate` makes the estimates. `large_cycles`
corrects the bifurcations of reduced cycles.
"""
