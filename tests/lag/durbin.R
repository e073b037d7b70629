# The figures in cluster/test_durbin.py: Rscript tests/lag/durbin.R
#
# Each model has its coefficients, their errors, its log-likelihood, and the impacts of
# INC. spatialreg gives the impacts' errors in closed form where there is no rho; those
# of the Durbin model are in impacts.R.
suppressMessages({library(spdep); library(spatialreg)})
options(digits = 8)
areas <- read.csv("tests/data/columbus_1988.csv")
nb <- lapply(strsplit(areas$neighbours, " "), function(ids) sort(as.integer(ids)) + 1L)
w <- nb2listw(structure(nb, class = "nb", region.id = as.character(areas$id)))

formula <- CRIME ~ INC + HOVAL
fits <- list(
  slx = lmSLX(formula, areas, w),
  durbin = lagsarlm(formula, areas, w, Durbin = TRUE),
  durbin_error = errorsarlm(formula, areas, w, Durbin = TRUE),
  lag_of_income = lagsarlm(formula, areas, w, Durbin = ~INC),
  both = sacsarlm(formula, areas, w, Durbin = TRUE)
)
for (kind in names(fits)) {
  fit <- fits[[kind]]
  table <- if (kind == "slx") coef(summary(fit)) else summary(fit)$Coef
  cat(kind, "\n estimates", table[, 1], fit$rho, fit$lambda)
  cat("\n errors", table[, 2], fit$rho.se, fit$lambda.se)
  cat("\n loglik", logLik(fit))
  if (is.null(fit$rho)) {
    found <- impacts(fit)
    cat("\n impacts", sapply(found$impacts, `[`, 1), sapply(found$se, `[`, 1), "\n")
  } else {
    cat("\n impacts", sapply(impacts(fit, listw = w)[1:3], `[`, 1), "\n")
  }
}
