# Writes peers.json: what gstat and nlme give on the Meuse data. Run it from this folder.
# Needs Debian's r-cran-gstat, r-cran-sp, r-cran-nlme and r-cran-jsonlite.
suppressMessages({library(sp); library(gstat); library(nlme); library(jsonlite)})
data(meuse); data(meuse.grid)
table <- meuse
coordinates(meuse) <- ~x + y
places <- meuse.grid[seq(7, nrow(meuse.grid), by = 125), c("x", "y", "dist")]
# Off the lattice of the samples, so that no two neighbours tie.
places$x <- places$x + 0.37
places$y <- places$y - 0.21
targets <- places
coordinates(targets) <- ~x + y

spherical <- vgm(0.59, "Sph", 900, 0.05)
result <- function(k) list(prediction = k$var1.pred, variance = k$var1.var)
kriged <- function(formula = log(zinc) ~ 1, model = spherical, at = targets, ...)
  result(krige(formula, meuse, at, model, debug.level = 0, ...))

kriging <- list(
  simple = kriged(beta = 5.9),
  ordinary = kriged(),
  # Centred, because gstat itself loses digits on raw coordinates.
  universal = kriged(log(zinc) ~ I((x - 180000) / 1000) + I((y - 331500) / 1000)),
  external_drift = kriged(log(zinc) ~ sqrt(dist)),
  window = kriged(nmax = 20),
  window_drift = kriged(log(zinc) ~ sqrt(dist), nmax = 20),
  window_simple = kriged(beta = 5.9, nmax = 20),
  radius = kriged(maxdist = 300, nmin = 4),
  power_window = kriged(model = vgm(0.002, "Pow", 0.8, 0.05), nmax = 20),
  filtered = kriged(model = vgm(0.59, "Sph", 900, Err = 0.05)),
  indicator = kriged(I(zinc > 500) ~ 1, vgm(0.15, "Sph", 700, 0.06)))

models <- list(
  "nugget(0.05) + exponential(psill=0.6, scale=300)" = vgm(0.6, "Exp", 300, 0.05),
  "nugget(0.05) + gaussian(psill=0.6, scale=400)" = vgm(0.6, "Gau", 400, 0.05),
  "nugget(0.05) + matern(psill=0.6, scale=200, nu=1.5)" = vgm(0.6, "Mat", 200, 0.05, kappa = 1.5),
  "nugget(0.05) + matern(psill=0.6, scale=150, nu=2.5)" = vgm(0.6, "Mat", 150, 0.05, kappa = 2.5),
  "nugget(0.05) + matern(psill=0.6, scale=250, nu=0.8)" = vgm(0.6, "Mat", 250, 0.05, kappa = 0.8),
  "nugget(0.05) + circular(psill=0.6, scale=800)" = vgm(0.6, "Cir", 800, 0.05),
  "nugget(0.05) + stable(psill=0.6, scale=350, exponent=1.4)" = vgm(0.6, "Exc", 350, 0.05, kappa = 1.4),
  "nugget(0.05) + wave(psill=0.6, scale=700)" = vgm(0.6, "Wav", 700, 0.05),
  "nugget(0.3) + bounded_linear(psill=0.3, scale=700)" = vgm(0.3, "Lin", 700, 0.3),
  "nugget(0.05) + linear(psill=0.0006)" = vgm(0.0006, "Lin", 0, 0.05),
  "nugget(0.05) + power(psill=0.00002, exponent=1.5)" = vgm(0.00002, "Pow", 1.5, 0.05),
  "spherical(psill=0.6, range=900)" = vgm(0.6, "Sph", 900),
  "nugget(0.05) + spherical(psill=0.6, range=1200, azimuth=30, ratio=0.5)" =
    vgm(0.6, "Sph", 1200, 0.05, anis = c(30, 0.5)),
  "nugget(0.05) + spherical(psill=0.2, range=300) + exponential(psill=0.4, scale=600, azimuth=120, ratio=0.25)" =
    vgm(0.4, "Exp", 600, anis = c(120, 0.25), add.to = vgm(0.2, "Sph", 300, 0.05)))

bins <- function(v) list(distance = v$dist, semivariance = v$gamma, pairs = v$np)
plain <- variogram(log(zinc) ~ 1, meuse)
directional <- variogram(log(zinc) ~ 1, meuse, alpha = c(0, 45, 90, 135))
cloud <- variogram(log(zinc) ~ 1, meuse, cloud = TRUE, cutoff = 100)
covariogram <- variogram(log(zinc) ~ 1, meuse, covariogram = TRUE)
empirical <- list(
  plain = bins(plain),
  robust = bins(variogram(log(zinc) ~ 1, meuse, cressie = TRUE)),
  residual = bins(variogram(log(zinc) ~ sqrt(dist), meuse, cutoff = 1000, width = 100)),
  directional = lapply(split(directional, directional$dir.hor), bins),
  covariogram = bins(covariogram[covariogram$dist > 0, ]),
  cloud = list(distance = sort(cloud$dist), semivariance = sort(cloud$gamma)))

curve <- function(method) {
  f <- fit.variogram(plain, vgm(0.6, "Sph", 900, 0.05), fit.method = method)
  list(nugget = f$psill[1], psill = f$psill[2], range = f$range[2])
}
curves <- list("pairs-distance" = curve(7), pairs = curve(1), equal = curve(6))

left_out <- function(formula, ...) result(krige.cv(formula, meuse, spherical, verbose = FALSE, ...))
leave_one_out <- list(
  ordinary = left_out(log(zinc) ~ 1), simple = left_out(log(zinc) ~ 1, beta = 5.9),
  external_drift = left_out(log(zinc) ~ sqrt(dist)), window = left_out(log(zinc) ~ 1, nmax = 20))

likelihood <- lapply(list(reml = "REML", ml = "ML"), function(method) {
  g <- gls(log(zinc) ~ sqrt(dist), table, corExp(c(200, 0.2), ~x + y, nugget = TRUE), method = method)
  shape <- coef(g$modelStruct$corStruct, unconstrained = FALSE)
  list(estimate = unname(coef(g)), std_error = unname(sqrt(diag(vcov(g)))), scale = shape[["range"]],
       nugget_share = shape[["nugget"]], sill = g$sigma^2, log_likelihood = c(logLik(g)), aic = AIC(g))
})

# gstat holds a block's weights in single precision, so 1/16 each keeps them exact.
offsets <- expand.grid(x = seq(-75, 75, by = 50), y = seq(-75, 75, by = 50))
blocks <- list(
  offsets = as.matrix(offsets), ordinary = kriged(block = offsets), simple = kriged(block = offsets, beta = 5.9),
  external_drift = kriged(log(zinc) ~ sqrt(dist), block = offsets), window = kriged(block = offsets, nmax = 20))

write_json(list(
  versions = sapply(c("gstat", "nlme"), function(p) packageDescription(p)$Version, simplify = FALSE),
  targets = as.list(places), kriging = kriging, families = lapply(models, function(m) kriged(model = m)),
  empirical = empirical, curves = curves, leave_one_out = leave_one_out, likelihood = likelihood,
  blocks = blocks), "peers.json", digits = NA, auto_unbox = TRUE, na = "null")
