# The reference values of tests/fit/test_shapes_against_r.py. Run it in this folder.
# The data are simulated here, and are stored beside the results.
suppressMessages({
  library(pscl); library(glmmTMB); library(gamlss); library(lme4)
})
set.seed(2)
n <- 500
rows <- data.frame(x = runif(n), z = rnorm(n), size = sample(5:40, n, TRUE))
eta <- 0.4 + 0.8 * rows$x - 0.3 * rows$z
kept <- runif(n) > plogis(-1 + rows$z)
phi <- exp(1.5 + rows$x)
chance <- rbeta(n, plogis(eta - 1) * phi, plogis(1 - eta) * phi)
rows$count <- kept * rnbinom(n, size = 3, mu = 2 * exp(eta))
rows$share <- chance
rows$hits <- rbinom(n, rows$size, chance)
rows$heavy <- eta + exp(rows$x - 1) * rt(n, 4)
rows$skewed <- rBCTo(n, exp(eta), exp(0.5 * rows$x - 1.8), 0.5, 5)
rows$amount <- kept * rgamma(n, phi, phi / exp(eta))
rows[sapply(rows, is.double)] <- signif(rows[sapply(rows, is.double)], 6)
write.csv(rows, "shape_rows.csv", row.names = FALSE)

found <- list()
keep <- function(name, values) found[[name]] <<- data.frame(name, value = unname(c(values)))
keep_fit <- function(name, coef, se, model, predicted) {
  keep(paste(name, "coef"), coef)
  keep(paste(name, "se"), se)
  keep(paste(name, "log-likelihood"), as.numeric(logLik(model)))
  keep(paste(name, "predicted"), predicted[1:10])
}
for (dist in c("poisson", "negbin")) {
  for (kind in c("hurdle", "zeroinfl")) {
    model <- get(kind)(count ~ x + z | z, data = rows, dist = dist, reltol = 1e-13)
    # pscl's hurdle models the chance of passing it, which is the opposite of a zero.
    signs <- c(1, 1, 1, rep(if (kind == "hurdle") -1 else 1, 2))
    keep_fit(paste(kind, dist), signs * coef(model), sqrt(diag(vcov(model))), model, fitted(model))
  }
}
keep_tmb <- function(name, model, scale = 1) {
  tables <- coef(summary(model))
  table <- rbind(tables$cond, tables$disp, tables$zi)
  keep_fit(name, table[, 1], table[, 2], model, scale * predict(model, type = "response"))
}
keep_tmb("beta", glmmTMB(share ~ x + z, rows, beta_family(), dispformula = ~x))
keep_tmb("beta_binomial", glmmTMB(cbind(hits, size - hits) ~ x + z, rows, betabinomial(), dispformula = ~x), rows$size)
keep_tmb("gamma", glmmTMB(amount ~ x + z, rows, ziGamma("log"), ziformula = ~z, dispformula = ~x))

# gamlss models log sigma, and gamma is 1 / sigma^2.
keep_gamlss <- function(name, response, family, predicted) {
  control <- gamlss.control(trace = FALSE, c.crit = 1e-8, n.cyc = 500)
  model <- eval(bquote(gamlss(.(as.formula(paste(response, "~ x + z"))), ~x, family = .(as.name(family)), data = rows, control = control)))
  se <- sqrt(diag(vcov(model)))[1:5] * c(1, 1, 1, 2, 2)
  keep_fit(name, c(coef(model), -2 * coef(model, "sigma")), se, model, predicted(model))
}
keep_gamlss("student_t", "heavy", "TF", fitted)
keep_gamlss("lognormal", "skewed", "LOGNO", function(m) exp(fitted(m) + fitted(m, "sigma")^2 / 2))
keep_gamlss("box_cox_t", "skewed", "BCTo", function(m) {
  qBCTo(0.5, fitted(m), fitted(m, "sigma"), fitted(m, "nu"), fitted(m, "tau"))
})
y <- c(0.05, 0.7, 2, 3.5, 30)
for (power in c(-0.8, 0, 1.3)) {
  keep(paste("density", power), dBCTo(y, 2, 0.5, power, 3, log = TRUE))
  keep(paste("cdf", power), pBCTo(y, 2, 0.5, power, 3))
}

# Groupings with too many levels to be dense.
n <- 4000
groups <- data.frame(a = sample(500, n, TRUE, prob = 1 / sqrt(1:500)), x = round(rnorm(n), 2))
groups$b <- (groups$a %/% 2 + sample(60, n, TRUE)) + 40 * (groups$a %% 3)
groups$room <- sample(3, n, TRUE)
cell <- 3 * groups$a + groups$room
groups$y <- round(0.3 * groups$x + 0.7 * rnorm(500)[groups$a] + 0.4 * rnorm(400)[groups$b] + 0.5 * rnorm(1600)[cell] + rnorm(n), 2)
write.csv(groups, "group_rows.csv", row.names = FALSE)
terms <- c(crossed = "(1 | a) + (1 | b)", nested = "(1 | a) + (1 | a:room)", both = "(1 | a) + (1 | b) + (1 | a:room)")
for (name in names(terms)) {
  model <- lmer(as.formula(paste("y ~ x +", terms[name])), groups)
  sd <- sqrt(sapply(VarCorr(model), c))
  keep(paste(name, "sd"), c(sd[intersect(c("a", "a:room", "b"), names(sd))], sigma(model)))
  keep_fit(name, fixef(model), sqrt(diag(as.matrix(vcov(model)))), model, fitted(model))
}
write.csv(transform(do.call(rbind, found), value = signif(value, 9)), "shape_values.csv", row.names = FALSE)
