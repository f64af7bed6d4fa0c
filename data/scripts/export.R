# Writes the Colorado and Meuse data of the R packages fields and sp as plain tables, for make.py.
suppressMessages({library(fields); library(sp)})
out <- function(table, name) write.csv(table, file.path(commandArgs(TRUE)[1], name), row.names = FALSE)

data(COmonthlyMet)
stations <- data.frame(id = CO.id, name = trimws(CO.names), CO.loc, elev = CO.elev)
# The package's precipitation is in centimetres, although its help says millimetres.
out(cbind(stations, tmax = CO.tmax.MAM.climate, tmin = CO.tmin.MAM.climate, precip = 10 * CO.ppt.MAM.climate),
    "stations.csv")

years <- CO.years >= 1960 & CO.years < 1990
normal <- function(series, month) {
  values <- series[years, month, ]
  ifelse(colSums(!is.na(values)) >= 15, colMeans(values, na.rm = TRUE), NA)
}
out(do.call(rbind, lapply(1:12, function(month) cbind(
  stations, month = month, tmax = normal(CO.tmax, month), tmin = normal(CO.tmin, month),
  precip = 10 * normal(CO.ppt, month)))), "months.csv")

data(RMelevation)
out(cbind(expand.grid(lon = RMelevation$x, lat = RMelevation$y), elev = c(RMelevation$z)), "dem.csv")

data(meuse); data(meuse.riv); data(meuse.area)
out(meuse, "meuse.csv")
out(meuse.riv, "river.csv")
out(meuse.area, "area.csv")
