# Fit mgcv to each replicate: Rscript mgcv.R DATA.csv FITS.csv FAMILY FIXED
# Gaussian data get gaulss. mgcv has no count family with a dispersion curve, so counts
# get quasi-likelihood, with one dispersion. FIXED times a refit at the tuned sp.
suppressMessages(library(mgcv))
args <- commandArgs(trailingOnly = TRUE)
family <- args[3]

fit <- function(d, sp = NULL) {
  switch(family,
    gaussian = gam(list(y ~ s(x, k = 30, bs = "cr"), ~ s(x, k = 20, bs = "cr")),
      family = gaulss(), data = d, sp = sp),
    poisson = gam(y ~ s(x, k = 30, bs = "cr"),
      family = quasipoisson(), data = d, method = "REML"),
    binomial = gam(cbind(y, 70 - y) ~ s(x, k = 30, bs = "cr"),
      family = quasibinomial(), data = d, method = "REML")
  )
}

one <- function(d) {
  sp <- if (as.logical(args[4])) fit(d)$sp
  repeats <- if (is.null(sp)) 1 else 15
  times <- numeric(repeats)
  for (i in seq_len(repeats)) {
    times[i] <- system.time(m <- fit(d, sp), gcFirst = FALSE)[["elapsed"]]
  }
  f <- as.matrix(fitted(m))
  data.frame(
    replicate = d$replicate,
    mean = f[, 1] * if (family == "binomial") 70 else 1,
    # gaulss returns one over the standard deviation.
    dispersion = if (family == "gaussian") 0.64 * f[, 2]^2 else 1 / m$scale,
    log_likelihood = if (family == "gaussian") sum(dnorm(d$y, f[, 1], 1 / f[, 2], TRUE)) else NA,
    seconds = median(times)
  )
}

data <- read.csv(args[1])
write.csv(do.call(rbind, lapply(split(data, data$replicate), one)), args[2], row.names = FALSE)
