# gstat's side of the benchmarks. Usage: Rscript gstat.R JOB FOLDER REPEATS
suppressMessages({
  library(sp)
  library(gstat)
})
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[2]

read_points <- function(name) {
  table <- read.csv(file.path(folder, name))
  for (column in intersect(c("soil", "ffreq"), names(table))) table[[column]] <- factor(table[[column]])
  coordinates(table) <- ~ x + y
  table
}
samples <- read_points("samples.csv")
cells <- read_points("cells.csv")
trend <- log(value) ~ dist + soil + ffreq + x_std

work <- switch(arguments[1],
  fit = function() {
    empirical <- variogram(trend, samples, cressie = TRUE)
    model <- fit.variogram(empirical, vgm(0.2, "Sph", 900, 0.04), fit.method = 2)
    krige(trend, samples, cells, model, debug.level = 0)
  },
  cv = function() krige.cv(trend, samples, vgm(0.1855, "Sph", 991.76, 0.0366), verbose = FALSE),
  # The mean of log Y is 3 less half the sill.
  local = function() {
    krige(log(value) ~ 1, samples, cells, vgm(0.3, "Exp", 0.05, 0.04), beta = 2.83, nmax = 30, debug.level = 0)
  }
)
times <- numeric(as.integer(arguments[3]))
for (index in seq_along(times)) {
  start <- Sys.time()
  result <- work()
  times[index] <- as.numeric(Sys.time() - start, units = "secs")
}
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM:"
peak <- as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) * 1024e-6
cat(median(times), if (is.na(peak)) "nan" else peak, "\n", file = file.path(folder, "cost.txt"))
write.csv(result@data[, c("var1.pred", "var1.var")], file.path(folder, "result.csv"), row.names = FALSE)
