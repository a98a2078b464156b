# Fit mgcv and gamlss on request. `peers.py` starts this script and talks to it.
#
# A request is one line with tabs between: the folder that holds train.csv and test.csv,
# the package, the family, the two predictors' terms, the limit in CPU seconds, and any
# further arguments of the fit. The predictions go to fit.csv in that folder, and the
# reply is one line: the status, CPU seconds, clock seconds and any error's message.
suppressMessages(library(mgcv))

mean_formula <- function(terms, rows) {
  response <- if ("trials" %in% names(rows)) "cbind(y, trials - y)" else "y"
  offset <- if ("exposure" %in% names(rows)) "+ offset(log(exposure))"
  as.formula(paste(response, "~", terms, offset), env = globalenv())
}

side_formula <- function(terms) as.formula(paste("~", terms), env = globalenv())

fit_mgcv <- function(family, mean, dispersion, train, further, fitter = gam) {
  formula <- mean_formula(mean, train)
  if (family %in% c("gaulss", "gammals")) formula <- list(formula, side_formula(dispersion))
  if (family == "twlss") formula <- list(formula, ~1, side_formula(dispersion))
  made <- if (family == "Gamma") Gamma("log") else get(family)()
  method <- if (identical(fitter, gam)) "REML" else "fREML"
  usual <- list(formula = formula, family = made, data = quote(train), method = method)
  do.call(fitter, modifyList(usual, further))
}

# The mean, the variance over that of the plain family at scale 1, and the log density.
forecast_mgcv <- function(model, family, test) {
  fitted <- as.matrix(predict(model, test, type = "response"))
  y <- test$y
  mu <- fitted[, 1]
  spread <- switch(family,
    gaulss = fitted[, 2]^-2, # it returns one over the standard deviation
    gammals = exp(fitted[, 2]), # and this the logarithm of the scale
    twlss = exp(fitted[, 3]),
    Gamma = model$reml.scale, # `scale` is Pearson's, which does not maximise the likelihood
    model$scale
  )
  extra <- if (family %in% c("nb", "tw")) model$family$getTheta(TRUE) else NA
  density <- switch(family,
    gaussian = ,
    gaulss = dnorm(y, mu, sqrt(spread), log = TRUE),
    Gamma = ,
    gammals = dgamma(y, 1 / spread, scale = mu * spread, log = TRUE),
    poisson = dpois(y, mu, log = TRUE),
    nb = dnbinom(y, size = extra, mu = mu, log = TRUE),
    binomial = dbinom(y, test$trials, mu, log = TRUE),
    tw = ldTweedie(y, mu, p = extra, phi = spread)[, 1],
    twlss = ldTweedie(y, mu, rho = fitted[, 3], theta = fitted[, 2], a = 1.01, b = 1.99)[, 1],
    NA # quasi-likelihood has no density
  )
  data.frame(mean = mu, spread, extra, density, edf = sum(model$edf))
}

fit_gamlss <- function(family, mean, dispersion, train, further) {
  control <- do.call(gamlss.control, c(list(trace = FALSE), further))
  # Prediction reads the formulas back from the call. Only ZAGA has a nu: the chance of 0.
  eval(bquote(gamlss(.(mean_formula(mean, train)), .(side_formula(dispersion)),
    nu.formula = .(side_formula(mean)), family = .(as.name(family)), data = train,
    control = control
  )))
}

# pb() takes any caller named like predict.gamlss for its own, hence this name.
forecast_gamlss <- function(model, family, train, test) {
  at <- if (identical(train, test)) {
    sapply(model$parameters, fitted, object = model, simplify = FALSE)
  } else {
    sapply(model$parameters, simplify = FALSE, function(what) {
      predict(model, what, newdata = test, data = train, type = "response")
    })
  }
  if ("trials" %in% names(test)) at$bd <- test$trials
  density <- do.call(paste0("d", family), c(list(test$y, log = TRUE), at))
  data.frame(mean = at$mu, spread = if (family == "NO") at$sigma^2 else at$sigma, density)
}

answer <- function(folder, package, family, mean, dispersion, limit, further = "") {
  if (package == "gamlss") suppressMessages(library(gamlss))
  read <- function(name) read.csv(file.path(folder, name), stringsAsFactors = TRUE)
  train <- read("train.csv")
  test <- read("test.csv")
  further <- eval(parse(text = paste0("list(", further, ")")))
  limit <- as.numeric(limit)
  start <- proc.time()
  used <- NULL
  problem <- tryCatch(
    {
      setTimeLimit(cpu = limit, transient = TRUE)
      capture.output(suppressWarnings({
        model <- switch(package,
          gam = fit_mgcv(family, mean, dispersion, train, further),
          bam = fit_mgcv(family, mean, dispersion, train, further, bam),
          gamlss = fit_gamlss(family, mean, dispersion, train, further)
        )
        used <- proc.time() - start
        setTimeLimit()
        fit <- if (package == "gamlss") {
          forecast_gamlss(model, family, train, test)
        } else {
          forecast_mgcv(model, family, test)
        }
      }))
      write.csv(fit, file.path(folder, "fit.csv"), row.names = FALSE)
      ""
    },
    error = function(error) gsub("\\s+", " ", conditionMessage(error))
  )
  setTimeLimit()
  if (is.null(used)) used <- proc.time() - start
  cpu <- used[["user.self"]] + used[["sys.self"]]
  status <- if (cpu >= limit) "time-out" else if (nzchar(problem)) "error" else "ok"
  paste(status, cpu, used[["elapsed"]], problem, sep = "\t")
}

requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  writeLines(do.call(answer, as.list(strsplit(line, "\t")[[1]])))
  flush(stdout())
}
