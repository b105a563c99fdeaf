# Rscript tmb.R LIBRARY DATA gradient|fit: prints seconds for a gradient and for the fit, then M.
args <- commandArgs(TRUE)
suppressMessages(library(TMB))
dyn.load(dynlib(args[1]))
data <- new.env()
sys.source(args[2], data)
data <- as.list(data)
start <- list(
  log_M = rep(log(1.5), 5), log_F = matrix(log(0.5), data$programmes, 5),
  log_noise = log(c(1, 0.3, 0.3)), effects = rep(0, max(data$n_calendar, 1))
)
# The best-known period's effect is the baseline.
effects <- seq_along(start$effects)
effects[if (data$brownie) which.max(tabulate(data$stratum_time[data$stratum + 1] + 1)) else 1] <- NA
map <- list(effects = factor(effects), log_noise = factor(if (data$by_event) 1:3 else rep(NA, 3)))
f <- MakeADFun(data, start, map, DLL = basename(args[1]), silent = TRUE)

seconds <- function(work) {
  began <- Sys.time()
  force(work)
  as.numeric(Sys.time() - began, units = "secs")
}
cat(min(sapply(1:30, function(k) seconds(f$gr(f$par + k * 1e-6)))), "")
if (args[3] == "fit") {
  taken <- c()
  while (length(taken) < 10 && sum(taken) < 5) {
    taken <- c(taken, seconds({
      fit <- nlminb(f$par, f$fn, f$gr, control = list(iter.max = 2000, eval.max = 3000))
      optimHess(fit$par, f$fn, f$gr)  # as sdreport does
    }))
  }
  cat(min(taken), exp(fit$par[1:5]))
}
