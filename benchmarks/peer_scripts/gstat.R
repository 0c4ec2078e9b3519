# Usage: Rscript gstat.R SAMPLES CELLS NEIGHBOURS OUTPUT. Prints the seconds that kriging took.
suppressMessages(library(gstat))
arguments <- commandArgs(trailingOnly = TRUE)
samples <- read.csv(arguments[1])
cells <- read.csv(arguments[2])
nearest <- if (arguments[3] == "0") Inf else as.numeric(arguments[3])
taken <- system.time(
  found <- krige(z ~ 1, ~ x + y, samples, cells, model = vgm(1, "Exp", 800, 0.1), nmax = nearest, debug.level = 0)
)
write.csv(data.frame(prediction = found$var1.pred, variance = found$var1.var), arguments[4], row.names = FALSE)
cat(taken[["elapsed"]])
