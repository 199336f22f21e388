# Turns what a user's R function has returned into a list for each tau, which custom_fits.py makes a fit of.
#
# A `context` has the first training `rows` of X, the name that the function gives X, and the user's script.
# One model may hold the fits of `n_taus` levels as columns, and `tau_index` then picks one.

checked_rows <- 50  # on which a model's predictions are held to its fitted values and its coefficients

described_fits <- function(result, X, users_script, settings) {
  n_taus <- settings$n_taus
  rows <- X[seq_len(min(nrow(X), checked_rows)), , drop = FALSE]
  context <- list(rows = rows, script = users_script, design_name = settings$design_name)
  is_list_of_fits <- is.list(result) && !is.object(result) && !is_one_fit(result)
  if (is_list_of_fits && length(result) == n_taus && !is_misnamed(result)) {
    return(lapply(unname(result), described_fit, tau_index = 1, n_taus = 1, context = context))
  }
  lapply(seq_len(n_taus), function(tau_index) described_fit(result, tau_index, n_taus, context))
}

coefficient_names <- c("coefficients", "coef", "coeff")

is_one_fit <- function(result) any(c("predict", coefficient_names) %in% names(result))

# A list such as list(beta = b, lambda = 1), whose names do not tell levels of tau apart.
is_misnamed <- function(result) !is.null(names(result)) && any(lengths(result) == 1 & vapply(result, is.atomic, TRUE))

# The first element with one of these very names. R's `$` would take the start of a longer name too.
element <- function(model, wanted) {
  if (!is.list(model) && !is.environment(model)) return(NULL)
  found <- intersect(wanted, names(model))
  if (length(found)) model[[found[1]]]
}

# Call a generic as if from the user's script, so that it finds the methods that the script defines.
dispatch <- function(generic, model, context, ...) {
  caller <- function(generic, model, ...) generic(model, ...)
  environment(caller) <- context$script
  caller(generic, model, ...)
}

has_method <- function(generic, model, context) {
  found <- function(class) !is.null(utils::getS3method(generic, class, optional = TRUE, envir = context$script))
  is.object(model) && any(vapply(class(model), found, TRUE))
}

agree <- function(first, second) {
  length(first) == length(second) && isTRUE(all.equal(as.numeric(first), as.numeric(second), tolerance = 1e-6))
}

described_fit <- function(model, tau_index, n_taus, context) {
  coefficients <- coefficients_of(model, tau_index, n_taus, context)
  predictor <- predictor_of(model, tau_index, n_taus, context)
  if (is.null(predictor) && is.null(coefficients)) refuse(model, n_taus, context)
  if (!is.null(predictor) && !is.null(coefficients)) {
    if (agree(predictor(context$rows), cbind(1, context$rows) %*% coefficients)) {
      predictor <- NULL  # Python can then predict without R.
    } else {
      coefficients <- NULL  # They are not the slopes on X.
    }
  }
  converged <- element(model, "converged")
  iterations <- element(model, "iterations")
  list(
    model = structure(list(model), class = "to_keep"),  # values.R leaves such an object in R
    predict = predictor,
    intercept = coefficients[1],
    coef = coefficients[-1],
    conf_int = if (n_taus == 1) intervals_of(model, context),
    converged = if (length(converged)) isTRUE(as.logical(converged[min(tau_index, length(converged))])),
    iterations = if (is.numeric(iterations) && length(iterations) == 1) as.integer(iterations)
  )
}

refuse <- function(model, n_taus, context) {
  numbers <- stored_coefficients(model, context)
  found <- if (is.matrix(numbers)) {
    sprintf("a %d by %d matrix of coefficients", nrow(numbers), ncol(numbers))
  } else if (is.numeric(numbers)) {
    sprintf("%d coefficients", length(numbers))
  } else if (is.list(model)) {
    "a list with no element called coefficients or predict"
  } else {
    class(model)[1]
  }
  wanted <- sprintf(
    "%d coefficients with the intercept first, a function of X, or a model with a predict method",
    ncol(context$rows) + 1
  )
  if (n_taus > 1) {
    wanted <- sprintf("a matrix with a column for each of the %d taus, or a list of as many fits: %s", n_taus, wanted)
  }
  stop(sprintf("The method returned %s. It must return %s.", found, wanted), call. = FALSE)
}

# Coefficients

# The intercept and the slopes in the order of X, if the model has just so many.
coefficients_of <- function(model, tau_index, n_taus, context) {
  stored <- stored_coefficients(model, context)
  if (!is.numeric(stored)) return(NULL)
  by_tau <- with_column_for_each_tau(stored, n_taus, context)
  intercept <- element(model, "intercept")
  if (is.numeric(intercept) && nrow(by_tau) == ncol(context$rows)) by_tau <- rbind(intercept, by_tau)
  if (nrow(by_tau) != ncol(context$rows) + 1 || ncol(by_tau) != n_taus) return(NULL)

  values <- by_tau[order_by_name(rownames(by_tau), context), tau_index]
  # NA is how R marks a column that it dropped as collinear. If all are NA, the fit has failed.
  if (all(is.na(values))) stop("The method returned coefficients that are all NA.", call. = FALSE)
  values[is.na(values) & !is.nan(values)] <- 0
  values
}

stored_coefficients <- function(model, context) {
  values <- element(model, coefficient_names)
  if (is.atomic(model) || inherits(model, "Matrix")) {
    values <- model
  } else if (has_method("coef", model, context)) {
    values <- tryCatch(dispatch(stats::coef, model, context), error = function(condition) values)
  }
  if (inherits(model, "rq") && is.matrix(values)) return(values[, 1])  # ci = TRUE adds two columns
  if (inherits(values, "Matrix") || is.data.frame(values)) return(as.matrix(values))
  if (is.logical(values) && all(is.na(values))) return(values + 0)
  values
}

# A matrix is turned only if its names show the need. Its shape would not, whenever it is square.
with_column_for_each_tau <- function(values, n_taus, context) {
  values <- as.matrix(values)
  is_one_row <- n_taus == 1 && nrow(values) == 1
  has_terms_across <- !is.null(slope_places(colnames(values), context)) && ncol(context$rows) > 0
  if (is_one_row || has_terms_across) t(values) else values
}

# Where each of X's columns is among these names, if all are there. A formula names the column x1 of X as Xx1.
slope_places <- function(names, context) {
  columns <- colnames(context$rows)
  for (spelling in list(columns, make.names(columns), paste0(context$design_name, columns))) {
    places <- match(spelling, names)
    if (!anyNA(places) && !anyDuplicated(places)) return(places)
  }
}

# If the slopes are named after X's columns, the one that is left is the intercept. If not, their order counts.
order_by_name <- function(names, context) {
  as_given <- seq_len(ncol(context$rows) + 1)
  places <- slope_places(names, context)
  if (is.null(places)) as_given else c(setdiff(as_given, places), places)
}

# Predictions

predictor_of <- function(model, tau_index, n_taus, context) {
  predict_at <- if (is.function(model)) model else element(model, "predict")
  has_own_method <- has_method("predict", model, context) || (isS4(model) && !inherits(model, "Matrix"))
  goes_by_class <- !is.function(predict_at) && has_own_method
  if (goes_by_class) predict_at <- predictor_of_class(model, context)
  if (!is.function(predict_at)) return(NULL)

  predictor <- function(X) {
    colnames(X) <- colnames(context$rows)
    predicted <- predict_at(X)
    if (is.list(predicted) && !is.data.frame(predicted)) {
      stop("The model's predictions are a list. Return a function of X that gives the numbers.", call. = FALSE)
    }
    predicted <- as.matrix(predicted)
    if (inherits(model, "rq")) predicted <- predicted[, 1, drop = FALSE]  # ci = TRUE adds two columns
    if (n_taus == 1) return(as.numeric(predicted))
    if (ncol(predicted) != n_taus) {
      stop("The method must return a list of ", n_taus, " fits, or predict a column for each tau.", call. = FALSE)
    }
    as.numeric(predicted[, tau_index])
  }
  if (goes_by_class && has_formula(model)) require_new_rows(model, predictor, tau_index, context$rows)
  predictor
}

has_formula <- function(model) inherits(element(model, "terms"), "terms")

predictor_of_class <- function(model, context) {
  generic <- if (isS4(model)) methods::getGeneric("predict", mustFind = FALSE)
  if (is.null(generic)) generic <- stats::predict
  function(X) dispatch(generic, model, context, if (has_formula(model)) as_variables(X, context) else X)
}

# What a formula may name: X itself, and each of its columns, by its own name or by the one that data.frame gives it.
as_variables <- function(X, context) {
  variables <- data.frame(X)
  for (column in setdiff(colnames(X), names(variables))) variables[[column]] <- X[, column]
  variables[[context$design_name]] <- X
  variables
}

# If a formula names a variable that new rows lack, R silently takes its training values. Reversed rows show that.
require_new_rows <- function(model, predictor, tau_index, rows) {
  reversed <- rev(seq_len(nrow(rows)))
  fitted <- tryCatch(as.matrix(stats::fitted(model))[reversed, tau_index], error = function(condition) NULL)
  predicted <- tryCatch(suppressWarnings(predictor(rows[reversed, , drop = FALSE])), error = function(condition) NULL)
  if (is.null(predicted) || (length(fitted) && !agree(predicted, fitted))) {
    stop(
      "The model cannot predict from X, as its formula has other variables or rows. ",
      "Return a function of X, or the coefficients.",
      call. = FALSE
    )
  }
}

# Intervals

intervals_of <- function(model, context) {
  conf_int <- element(model, "conf_int")
  if (is.null(conf_int) && has_method("confint", model, context)) {
    conf_int <- function(level) dispatch(stats::confint, model, context, level = level)
  }
  if (is.null(conf_int)) return(NULL)
  function(level) {
    if (!is.function(conf_int)) stop("conf_int must be a function of the level.", call. = FALSE)
    bounds <- as.matrix(as.data.frame(conf_int(level)))
    if (nrow(bounds) == ncol(context$rows) + 1) return(bounds[order_by_name(rownames(bounds), context), , drop = FALSE])
    places <- slope_places(rownames(bounds), context)
    if (is.null(places)) bounds else bounds[places, , drop = FALSE]
  }
}
