# gstat's sequential simulation. Usage: Rscript simulation.R JOB FOLDER REPEATS
suppressMessages({
  library(sp)
  library(gstat)
})
folder <- commandArgs(trailingOnly = TRUE)[2]
samples <- read.csv(file.path(folder, "samples.csv"))
cells <- read.csv(file.path(folder, "cells.csv"))
coordinates(samples) <- ~ x + y
coordinates(cells) <- ~ x + y

set.seed(0)
start <- Sys.time()
# The mean of log Y is 3 less half the sill.
fields <- krige(log(value) ~ 1, samples, cells, vgm(0.3, "Exp", 0.05, 0.04),
  beta = 2.83, nmax = 30, nsim = 200, debug.level = 0
)
seconds <- as.numeric(Sys.time() - start, units = "secs")
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM:"
peak <- as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) * 1024e-6
cat(seconds, if (is.na(peak)) "nan" else peak, "\n", file = file.path(folder, "cost.txt"))
write.csv(data.frame(mean = colMeans(fields@data)), file.path(folder, "result.csv"), row.names = FALSE)
