"""The stages of a search. Each takes the `Run` and what was `Found` so far, and returns more.

pipeline      the order of the stages, for each noise model
run           the settings of one search, and `found`, what the stages pass on
templates     above 50 nHz: boxes around the best chirp templates
explore       nested runs that find the modes
pivot         for an eccentric binary: the time at which its phases are taken
surrogate     with varied noise: a surrogate likelihood that holds where the posterior lies
sample        importance sampling of a fast likelihood, and reweighting to a slower one
distances     the check of the sum over pulsar distances
red_noise     few nodes for each pulsar's red noise, and their check
correlations  reweighting to a correlated common process
"""
