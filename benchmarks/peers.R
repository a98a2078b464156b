# Fit mgcv, gamlss, pscl and glmmTMB on request. `peers.py` starts this script and talks to it.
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
  theta <- if (family %in% c("nb", "tw", "betar", "scat")) model$family$getTheta(TRUE) else NA
  extra <- theta[1]
  density <- switch(family,
    gaussian = ,
    gaulss = dnorm(y, mu, sqrt(spread), log = TRUE),
    Gamma = ,
    gammals = dgamma(y, 1 / spread, scale = mu * spread, log = TRUE),
    poisson = dpois(y, mu, log = TRUE),
    nb = dnbinom(y, size = extra, mu = mu, log = TRUE),
    binomial = dbinom(y, test$trials, mu, log = TRUE),
    betar = dbeta(y, mu * extra, (1 - mu) * extra, log = TRUE),
    scat = dt((y - mu) / theta[2], theta[1], log = TRUE) - log(theta[2]),
    tw = ldTweedie(y, mu, p = extra, phi = spread)[, 1],
    twlss = ldTweedie(y, mu, rho = fitted[, 3], theta = fitted[, 2], a = 1.01, b = 1.99)[, 1],
    NA # quasi-likelihood has no density
  )
  data.frame(mean = mu, spread, extra, density, edf = sum(model$edf), sp = toString(model$sp))
}

fit_gamlss <- function(family, mean, dispersion, train, further) {
  control <- do.call(gamlss.control, c(list(trace = FALSE), further))
  # Prediction reads the formulas back from the call. In the families whose names start
  # with Z, nu is the chance of a zero. Elsewhere it is a shape, which is constant.
  nu <- if (startsWith(family, "Z")) mean else "1"
  eval(bquote(gamlss(.(mean_formula(mean, train)), .(side_formula(dispersion)),
    nu.formula = .(side_formula(nu)), family = .(as.name(family)), data = train,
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
  if (family == "ZANBI") { # at a vast sigma dZANBI loses its digits, and can exceed 1
    above <- pnbinom(0, size = 1 / at$sigma, mu = at$mu, lower.tail = FALSE, log.p = TRUE)
    plain <- dnbinom(test$y, size = 1 / at$sigma, mu = at$mu, log = TRUE)
    density <- ifelse(test$y == 0, log(at$nu), log1p(-at$nu) + plain - above)
  }
  data.frame(mean = at$mu, spread = if (family == "NO") at$sigma^2 else at$sigma, density)
}

# pscl and glmmTMB have no penalised curves. ns(x) in their terms becomes a natural spline
# with three columns, whose knots come from the training rows.
with_splines <- function(rows, train, terms) {
  for (name in regmatches(terms, gregexpr("(?<=ns\\()\\w+", terms, perl = TRUE))[[1]]) {
    basis <- predict(splines::ns(train[[name]], df = 3), rows[[name]])
    rows[paste0(name, "_", 1:3)] <- as.data.frame(unclass(basis)[, 1:3])
  }
  rows
}

spline_terms <- function(terms) gsub("ns\\((\\w+)\\)", "\\1_1 + \\1_2 + \\1_3", terms)

# The chance of a zero has the terms of the mean.
fit_pscl <- function(family, mean, train) {
  offset <- if ("exposure" %in% names(train)) "+ offset(log(exposure))"
  formula <- as.formula(paste("y ~", mean, offset, "|", mean), env = globalenv())
  getExportedValue("pscl", family)(formula, data = train, dist = "negbin")
}

forecast_pscl <- function(model, family, test) {
  mu <- predict(model, test, type = "count")
  plain <- dnbinom(test$y, size = model$theta, mu = mu)
  zero <- predict(model, test, type = "zero") # a hurdle's is a ratio of chances above 0
  density <- if (family == "hurdle") {
    ifelse(test$y == 0, 1 - zero * (1 - plain), zero * plain)
  } else {
    zero * (test$y == 0) + (1 - zero) * plain
  }
  data.frame(mean = predict(model, test), spread = NA, density = log(density))
}

fit_glmmtmb <- function(family, mean, dispersion, train) {
  zeros <- if (grepl("nbinom", family)) mean else "0"
  eval(bquote(glmmTMB::glmmTMB(.(mean_formula(mean, train)),
    data = train, family = .(getExportedValue("glmmTMB", family)()),
    ziformula = .(side_formula(zeros)), dispformula = .(side_formula(dispersion))
  )))
}

forecast_glmmtmb <- function(model, family, mean, dispersion, train, test) {
  both <- rbind(train, test) # so that the test rows have the training rows' levels
  linear <- function(terms, part) {
    X <- model.matrix(side_formula(terms), both)[-seq_len(nrow(train)), , drop = FALSE]
    coef <- glmmTMB::fixef(model)[[part]]
    drop(X[, names(coef), drop = FALSE] %*% coef)
  }
  y <- test$y
  eta <- linear(mean, "cond") + if ("exposure" %in% names(test)) log(test$exposure) else 0
  phi <- exp(linear(dispersion, "disp"))
  a <- plogis(eta) * phi
  b <- plogis(-eta) * phi
  if (grepl("nbinom", family)) {
    zero <- plogis(linear(mean, "zi"))
    rest <- plogis(-linear(mean, "zi")) # 1 - zero could round to 0
    plain <- dnbinom(y, size = phi, mu = exp(eta))
    above <- pnbinom(0, size = phi, mu = exp(eta), lower.tail = FALSE)
  }
  density <- switch(family,
    beta_family = dbeta(y, a, b, log = TRUE),
    betabinomial = lchoose(test$trials, y) + lbeta(y + a, test$trials - y + b) - lbeta(a, b),
    nbinom2 = log(zero * (y == 0) + rest * plain),
    truncated_nbinom2 = log(ifelse(y == 0, zero, rest * plain / above))
  )
  data.frame(mean = NA, spread = phi, density)
}

# mgcv has no zero-adjusted lognormal, but its two parts can be fitted apart.
fit_two_parts <- function(mean, dispersion, train) {
  positive <- transform(train[train$y > 0, ], y = log(y))
  list(
    zeros = fit_mgcv("binomial", mean, "1", transform(train, y = y == 0), list()),
    logs = fit_mgcv(if (dispersion == "1") "gaussian" else "gaulss", mean, dispersion, positive, list())
  )
}

forecast_two_parts <- function(model, test) {
  zero <- as.vector(predict(model$zeros, test, type = "response"))
  logs <- forecast_mgcv(model$logs, model$logs$family$family, transform(test, y = log(y)))
  density <- ifelse(test$y == 0, log(zero), log1p(-zero) + logs$density - log(test$y))
  data.frame(mean = NA, spread = logs$spread, density)
}

answer <- function(folder, package, family, mean, dispersion, limit, further = "") {
  if (package == "gamlss") suppressMessages(library(gamlss))
  if (package %in% c("pscl", "glmmTMB")) suppressWarnings(suppressMessages(loadNamespace(package)))
  read <- function(name) read.csv(file.path(folder, name), stringsAsFactors = TRUE)
  train <- read("train.csv")
  test <- read("test.csv")
  test <- with_splines(test, train, mean)
  train <- with_splines(train, train, mean)
  mean <- spline_terms(mean)
  dispersion <- spline_terms(dispersion)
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
          gamlss = fit_gamlss(family, mean, dispersion, train, further),
          pscl = fit_pscl(family, mean, train),
          glmmTMB = fit_glmmtmb(family, mean, dispersion, train),
          two_parts = fit_two_parts(mean, dispersion, train)
        )
        used <- proc.time() - start
        setTimeLimit()
        fit <- switch(package,
          gamlss = forecast_gamlss(model, family, train, test),
          pscl = forecast_pscl(model, family, test),
          glmmTMB = forecast_glmmtmb(model, family, mean, dispersion, train, test),
          two_parts = forecast_two_parts(model, test),
          forecast_mgcv(model, family, test)
        )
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
