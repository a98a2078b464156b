# The peers' 95% intervals for each data set of one cell. `coverage_peers.py` calls this.
#
#   Rscript coverage_peers.R FOLDER PEER FAMILY MEAN DISPERSION
#
# It reads FOLDER/rows.csv. It writes the ends for the coefficients a, b and c, and for
# the mean of each row, to FOLDER/ends.csv. A fit that fails leaves no lines.
given <- setNames(as.list(commandArgs(TRUE)), c("folder", "peer", "family", "mean", "dispersion"))
suppressMessages({
  library(mgcv)
  if (given$peer == "lmerTest") library(lmerTest)
  if (given$peer == "glmmTMB") library(glmmTMB)
})
response <- if (given$family == "binomial") "cbind(y, trials - y)" else "y"
formula <- as.formula(paste(response, "~", given$mean))
side <- as.formula(paste("~", given$dispersion))
features <- c("a", "b", "c")
ends <- function(name, estimate, se, df = Inf) {
  half <- qt(0.975, df) * se
  data.frame(name = name, low = estimate - half, high = estimate + half)
}

with_mgcv <- function(rows) {
  varies <- given$dispersion != "1" && given$family %in% c("gaussian", "gamma")
  family <- switch(given$family,
    gaussian = if (varies) gaulss() else gaussian(),
    gamma = if (varies) gammals() else Gamma("log"),
    poisson = quasipoisson(),
    binomial = if (max(rows$trials) > 1) quasibinomial() else binomial(),
    negative_binomial = nb(),
    tweedie = tw()
  )
  model <- gam(if (varies) list(formula, side) else formula, family, rows, method = "REML")
  df <- if (isTRUE(model$scale.estimated)) model$df.residual else Inf
  V <- vcov(model, unconditional = TRUE)
  at <- match(features, names(coef(model)))
  link <- predict(model, se.fit = TRUE, unconditional = TRUE)
  rbind(
    ends(features, coef(model)[at], sqrt(diag(V))[at], df),
    ends("row", as.matrix(link$fit)[, 1], as.matrix(link$se.fit)[, 1], df)
  )
}

with_lmerTest <- function(rows) {
  table <- coef(summary(lmer(formula, rows)))[features, ]
  ends(features, table[, "Estimate"], table[, "Std. Error"], table[, "df"])
}

with_glmmTMB <- function(rows) {
  family <- switch(given$family,
    gamma = Gamma("log"),
    negative_binomial = nbinom2(),
    get(given$family)()
  )
  table <- coef(summary(glmmTMB(formula, rows, family)))$cond[features, ]
  ends(features, table[, 1], table[, 2])
}

rows <- read.csv(file.path(given$folder, "rows.csv"), stringsAsFactors = TRUE)
fit <- get(paste0("with_", given$peer))
found <- lapply(split(rows, rows$replicate), function(own) {
  tryCatch(
    cbind(replicate = own$replicate[1], suppressMessages(suppressWarnings(fit(own)))),
    error = function(error) NULL
  )
})
write.csv(do.call(rbind, found), file.path(given$folder, "ends.csv"), row.names = FALSE)
