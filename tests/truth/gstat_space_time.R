# Writes gstat_space_time.csv: made-up samples, and gstat's predictions and variances at the rows that have no value.
# Run it in this folder: Rscript gstat_space_time.R
suppressMessages({library(gstat); library(sp); library(spacetime)})
set.seed(1)
stations <- matrix(round(runif(16, 0, 1000)), ncol = 2)
known <- expand.grid(station = 1:8, t = c(0, 1, 2, 4, 7))[-c(3, 12, 13, 30), ]
table <- data.frame(x = stations[known$station, 1], y = stations[known$station, 2], t = known$t)
table$value <- round(rnorm(nrow(table), 10), 2)
wanted <- data.frame(x = round(runif(6, 0, 1000)), y = round(runif(6, 0, 1000)), t = c(0, 1, 3, 4, 6, 9))
wanted[1, 1:2] <- stations[3, ]

in_time <- function(rows) list(SpatialPoints(rows[, 1:2]), as.POSIXct("2020-01-01", tz = "UTC") + 86400 * rows$t)
samples <- STIDF(in_time(table)[[1]], in_time(table)[[2]], table["value"])
targets <- STI(in_time(wanted)[[1]], in_time(wanted)[[2]])
models <- list(
  separable = vgmST("separable", space = vgm(0.8, "Exp", 300, 0.2), time = vgm(1, "Sph", 5), sill = 2),
  product_sum = vgmST("productSum", space = vgm(1.5, "Exp", 300), time = vgm(0.8, "Sph", 5), k = 0.5),
  metric = vgmST("metric", joint = vgm(2, "Mat", 200, 0.3, kappa = 1.5), stAni = 100),
  sum_metric = vgmST("sumMetric", space = vgm(0.7, "Sph", 600), time = vgm(0.4, "Exp", 2),
                     joint = vgm(1.2, "Sph", 500, 0.1), stAni = 125)
)
for (name in names(models)) {
  model <- models[[name]]
  attr(model, "temporal unit") <- "days"
  found <- krigeST(value ~ 1, samples, targets, model, computeVar = TRUE)@data
  wanted[paste0(name, c("", "_variance"))] <- found[c("var1.pred", "var1.var")]
}
model <- vgm(2, "Exp", 400, 0.2, anis = c(30, 0, 0, 0.5, 0.01))
found <- krige(value ~ 1, ~ x + y + t, table, wanted[1:3], model, debug.level = 0)
wanted[c("solid", "solid_variance")] <- found[c("var1.pred", "var1.var")]
write.csv(merge(table, wanted, all = TRUE), "gstat_space_time.csv", row.names = FALSE, na = "", quote = FALSE)
