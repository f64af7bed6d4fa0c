"""The sizes at which a method changes. They depend on the data alone, so that every machine gives the same numbers.

An exact solve for n samples takes n^3 / 3 operations and 8 n^2 bytes. The limits differ with how often it is repeated.
Read them as ``sizes.NAME``, so that a test can lower one for the whole package.
"""

#: Samples in any one covariance matrix: 3.2 GB. Past it, ``search="global"`` is refused.
MOST_DENSE = 20_000
#: Samples in a network design, which holds the factor, 0.8 GB, beside its own matrices.
MOST_IN_DESIGN = 10_000
#: Samples in a matrix that is factored unasked, 0.2 GB: for the trend, or a patch. Then Vecchia's approximation serves.
MOST_EXACT_GLS = 5000
#: Past that, the readings from which the trend is estimated with a time or a depth.
READINGS_FOR_TREND = 3000
#: Samples for which ``search="auto"`` is global. Each target costs n^2 more, so this is below `MOST_EXACT_GLS`.
MOST_AUTO_GLOBAL = 4000
#: Points along known lines, which are solved for with the samples. Many samples allow one for every four.
MOST_KNOWN = 1200
#: Places of a simulation that are drawn from one factor. The rest are drawn from their neighbours.
MOST_EXACT_DRAWS = 2000
#: Locations past which a simulation along an axis is drawn in layers. Up to here one factor is exact.
MOST_WITHOUT_LAYERS = MOST_EXACT_DRAWS
#: Samples that the smooth search solves in one piece: a patch with its halo would hold most of them anyway.
MOST_IN_ONE_PATCH = 1000
#: Samples in a solve that is only a step, and is repeated: for each sweep over non-detects, each secondary, or each
#: rival that is scored at a map's distances. Past it, so many neighbours serve, or a selection across the gap.
MOST_EXACT_IN_PASSING, NEIGHBORS_IN_PASSING = 800, 24
#: The same for validation with secondaries, where the readings of all variables count.
MOST_EXACT_WITH_SECONDARIES = 2 * MOST_EXACT_IN_PASSING
#: Samples for which rival variograms are weighed. Past it the inflation adds under a percent.
MOST_FOR_INFLATION = 120
#: Places in a slab, which holds some readings of each. With more, the smooth search's patches serve.
MOST_STATIONS = 400
#: Samples among which patches can afford to be careful.
MOST_FOR_CAREFUL_PATCHES = 20_000

# Pairs grow as n^2 too. Past these many samples, those of a random subset are taken.
#: In one pass of the compiled loop, over all directions.
MOST_PAIRED = 200_000
#: By direction, which has no compiled loop, or anew in each round of a curve fit.
MOST_PAIRED_SLOWLY = 20_000
#: For correlograms and the bins in plots, which every report draws.
MOST_PLOTTED = 3000
#: A variogram cloud lists every pair, so a larger one is refused.
MOST_CLOUD_SAMPLES = 5000
#: Samples that are scored at a map's distances or in blocks. The RMSE of so many is known to about 1.4%.
MOST_SCORED = 2500
#: Samples among which a learned trend's covariates are validated one by one, and that a map's cells are compared with.
MOST_FOR_IMPORTANCE, MOST_FOR_APPLICABILITY = 1500, 2000

#: From here on, compiled loops repay the half second of loading them: places, samples to pair, and windows in a call.
LEAST_TO_COMPILE, LEAST_TO_COMPILE_PAIRS, LEAST_TO_COMPILE_WINDOWS = 2000, 3000, 20_000
