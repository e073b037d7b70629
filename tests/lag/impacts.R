# The figures in test_impacts.py: Rscript tests/lag/impacts.R
#
# spatialreg draws its standard errors. The delta method's come from its covariance and
# from central differences of its own impacts().
suppressMessages({library(spdep); library(spatialreg)})
areas <- read.csv("tests/data/columbus_1988.csv")
nb <- lapply(strsplit(areas$neighbours, " "), function(ids) sort(as.integer(ids)) + 1L)
w <- nb2listw(structure(nb, class = "nb", region.id = as.character(areas$id)))
traces <- trW(as(w, "CsparseMatrix"), m = 200, type = "mult")

of_income <- function(fit) unname(sapply(impacts(fit, listw = w)[1:3], `[`, 1))

moved <- function(fit, name, step) {
  if (name == "rho") fit$rho <- fit$rho + step
  else fit$coefficients[name] <- fit$coefficients[name] + step
  of_income(fit)
}

formula <- CRIME ~ INC + HOVAL
fits <- list(
  lag = lagsarlm(formula, areas, w),
  durbin = lagsarlm(formula, areas, w, Durbin = TRUE),
  both = sacsarlm(formula, areas, w)
)
for (kind in names(fits)) {
  fit <- fits[[kind]]
  used <- c("rho", names(fit$coefficients))
  slopes <- sapply(used, function(name) {
    (moved(fit, name, 1e-6) - moved(fit, name, -1e-6)) / 2e-6
  })
  errors <- sqrt(diag(slopes %*% fit$resvar[used, used] %*% t(slopes)))
  cat(kind, "impacts", of_income(fit), "errors", errors, "\n")
}
set.seed(1)
draws <- impacts(fits$lag, tr = traces, R = 50000)$sres
cat("lag, deviation of draws", sapply(draws[1:3], function(d) sd(d[, 1])), "\n")
