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

work <- function() {
  model <- NULL
  for (name in setdiff(names(samples), c("x", "y"))) {
    own <- samples[!is.na(samples[[name]]), c("x", "y", name)]
    coordinates(own) <- ~ x + y
    model <- gstat(model, name, reformulate("1", name), own, nmax = 60, set = list(nocheck = 1))
    if (name == "log_value") target <- own
  }
  # The range is that of the target's own semivariogram, within the lags that were fitted.
  direct <- variogram(log_value ~ 1, target)
  start <- vgm(var(target$log_value), "Exp", max(direct$dist) / 3, var(target$log_value) / 4)
  range <- suppressWarnings(fit.variogram(direct, start))$range[2]
  start$range[2] <- min(max(range, min(direct$dist)), max(direct$dist))
  # Weights of pairs over squared distance cannot take the lag 0 of a cross-semivariogram.
  empirical <- variogram(model)
  empirical <- empirical[empirical$dist > 0, ]
  fitted <- suppressWarnings(fit.lmc(empirical, model, start, correct.diagonal = 1.01))
  suppressWarnings(predict(fitted, cells, debug.level = 0))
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
