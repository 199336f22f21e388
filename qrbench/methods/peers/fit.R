# Fits a design with one of R's solvers, and times the solver's call alone. See r.py.

# Each solver gives its coefficients, with the attribute `failed` for each tau if it reports that by a value.
flagged <- function(coefficients, failed) structure(coefficients, failed = failed)
conquer_cap <- 5000

solver_for <- function(algorithm, x, y) {
  switch(algorithm,
    br = function(tau, extra) quantreg::rq.fit.br(x, y, tau)$coefficients,
    fn = function(tau, extra) quantreg::rq.fit.fnb(x, y, tau)$coefficients,
    pfn = function(tau, extra) quantreg::rq.fit.pfn(x, y, tau)$coefficients,
    pfnb = function(tau, extra) with(quantreg::rq.fit.pfnb(x, y, tau), flagged(coefficients, flag != 0)),
    lasso = function(tau, extra) quantreg::rq.fit.lasso(x, y, tau, lambda = extra)$coefficients,
    conquer = function(tau, extra) {
      with(conquer::conquer(x, y, tau, iteMax = conquer_cap), flagged(coeff, ite >= conquer_cap))
    },
    sfn = function(tau, extra) {
      room <- as.integer(min(x@dimension[2]^2, 2e7) + 4 * length(x@ra))  # its defaults are too small for a full factor
      control <- list(tmpmax = room, nnzlmax = room, nsubmax = room, warn.mesg = FALSE)
      fit <- quantreg::rq.fit.sfn(x, y, tau, control = control)
      flagged(fit$coefficients, !fit$ierr %in% c(0, 17) || fit$it >= fit$control$maxiter)  # 17 is a tiny pivot
    },
    conquer.reg = function(tau, extra) {
      both <- extra[1] + extra[2] / 2  # it takes lambda * (share * |b| + (1 - share) * b^2) on the mean loss
      penalty <- if (extra[2] > 0) "elastic" else "lasso"
      conquer::conquer.reg(x, y, both / length(y), tau, penalty = penalty, para.elastic = extra[1] / both)$coeff
    },
    rqss = function(tau, extra) {  # the intercept, and then each curve at each row
      rows <- data.frame(x = x, y = y)
      qss <- quantreg::qss
      at <- function(lambda) {
        terms <- sprintf("qss(%s, lambda = %.17g)", setdiff(names(rows), "y"), lambda)
        suppressWarnings(quantreg::rqss(reformulate(terms, "y"), tau, rows))
      }
      criterion <- function(power) tryCatch(AIC(at(10^power), k = -1), error = function(condition) 1e300)
      fit <- at(10^optimize(criterion, c(-1.5, 2), tol = 0.1)$minimum)
      curve <- function(j) approx(fit$qss[[j]]$xyz[, 1], fit$qss[[j]]$xyz[, 2], x[, j], rule = 2, ties = mean)$y
      c(fit$coef[1], sapply(seq_len(ncol(x)), curve))
    },
    kqr = function(tau, extra) {
      fit <- kernlab::kqr(x, y, scaled = FALSE, tau = tau, C = extra[1], kpar = list(sigma = extra[2]), fit = FALSE)
      c(-kernlab::b(fit), kernlab::alpha(fit))
    }
  )
}

timed <- function(solver, tau, extra, min_time) {
  converged <- TRUE
  times <- numeric(0)
  note <- function(condition) {
    if (!grepl("nonunique|fixups", conditionMessage(condition))) converged <<- FALSE
    invokeRestart("muffleWarning")
  }
  if (min_time > 0) gc()  # It takes longer than a small fit, so only a benchmark waits for it.
  withCallingHandlers(
    repeat {
      start <- unclass(Sys.time())
      coefficients <- solver(tau, extra)
      times[length(times) + 1] <- unclass(Sys.time()) - start
      if (sum(times) >= min_time) break
    },
    warning = note
  )
  if (!is.null(attr(coefficients, "failed"))) converged <- converged & !attr(coefficients, "failed")
  rbind(median(times), converged, matrix(coefficients, ncol = length(tau)))
}

as_csr <- function(parts) {
  new("matrix.csr", ra = parts$values, ja = as.integer(parts$columns), ia = as.integer(parts$starts),
      dimension = as.integer(parts$shape))
}

called <- character(0)  # the algorithms that this process has run

# Each row of `jobs` has a tau and then the solver's parameters.
solve_jobs <- function(package, algorithm, x, y, jobs, seed, min_time) {
  suppressWarnings(loadNamespace(package))
  if (algorithm == "rqss" && !"package:quantreg" %in% search()) {  # its formulas need the package attached
    suppressWarnings(library(quantreg))
  }
  if (algorithm == "sfn") x <- as_csr(x)
  if (package == "conquer") x <- x[, -1, drop = FALSE]  # it adds its own intercept
  solver <- solver_for(algorithm, x, y)

  # The first call loads the package's code. Where that could show in the time, it is not counted.
  if (prod(dim(x)) < 1e5 && !algorithm %in% c("pfnb", "rqss", called)) {
    suppressWarnings(solver(jobs[1, 1], jobs[1, -1]))
    called <<- c(called, algorithm)
  }
  set.seed(seed)
  if (algorithm == "pfnb") return(as.numeric(timed(solver, jobs[, 1], NULL, min_time)))
  as.numeric(sapply(seq_len(nrow(jobs)), function(job) timed(solver, jobs[job, 1], jobs[job, -1], min_time)))
}
