# Co-kriging in gstat, with a linear model of coregionalisation of one range.
# Usage: Rscript cokriging.R JOB FOLDER REPEATS. samples.csv has x, y, the target as log_value, and
# a column for each secondary, with NA where one was not measured.
suppressMessages({
  library(sp)
  library(gstat)
})
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[2]
samples <- read.csv(file.path(folder, "samples.csv"))
cells <- read.csv(file.path(folder, "cells.csv"))
coordinates(cells) <- ~ x + y

# The target and each secondary as a variable of one gstat object.
variables <- function(table) {
  object <- NULL
  for (name in setdiff(names(table), c("x", "y"))) {
    own <- table[!is.na(table[[name]]), c("x", "y", name)]
    coordinates(own) <- ~ x + y
    object <- gstat(object, name, reformulate("1", name), own, nmax = 60, set = list(nocheck = 1))
  }
  object
}

work <- function() {
  # A true cross-semivariogram needs every variable at the same sites.
  complete <- samples[complete.cases(samples), ]
  shared <- variables(complete)
  empirical <- variogram(shared)
  # The range is that of the target's own semivariogram, within the lags that were fitted.
  direct <- variogram(variables(samples[, c("x", "y", "log_value")]))
  sill <- var(samples$log_value, na.rm = TRUE)
  start <- vgm(sill, "Exp", max(direct$dist) / 3, sill / 4)
  range <- suppressWarnings(fit.variogram(direct, start))$range[2]
  start$range[2] <- min(max(range, min(direct$dist)), max(direct$dist))
  whole <- variables(samples)
  whole$model <- suppressWarnings(fit.lmc(empirical, shared, start, correct.diagonal = 1.01))$model
  suppressWarnings(predict(whole, cells, debug.level = 0))
}
times <- numeric(as.integer(arguments[3]))
for (index in seq_along(times)) {
  start <- Sys.time()
  result <- tryCatch(work()@data, error = function(error) {
    data.frame(log_value.pred = rep(NaN, length(cells)), log_value.var = NaN)
  })
  times[index] <- as.numeric(Sys.time() - start, units = "secs")
}
cat(median(times), "nan\n", file = file.path(folder, "cost.txt"))
write.csv(result[, c("log_value.pred", "log_value.var")], file.path(folder, "result.csv"), row.names = FALSE)
