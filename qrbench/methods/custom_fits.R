# Turns what a user's R function has returned into a list for each tau, which custom_fits.py makes a fit of.

# `rows` are the first training rows. `script` is the user's, whose own S3 methods apply.
described_fits <- function(result, rows, count, script, design_name) {
  context <- list(rows = rows, script = script, design_name = design_name)
  is_list_of_fits <- is.list(result) && !is.object(result) && !is_one_fit(result)
  if (is_list_of_fits && length(result) == count) {
    return(lapply(unname(result), described_fit, place = 1, count = 1, context = context))
  }
  lapply(seq_len(count), function(place) described_fit(result, place, count, context))
}

coefficient_names <- c("coefficients", "coef", "coeff")

is_one_fit <- function(result) any(c("predict", coefficient_names) %in% names(result))

# The first element with one of these very names. R's `$` would take the start of a longer name too.
element <- function(model, wanted) {
  if (!is.list(model) && !is.environment(model)) return(NULL)
  found <- intersect(wanted, names(model))
  if (length(found)) model[[found[1]]]
}

# A model may hold `count` fits, as the columns of its coefficients and its predictions. `place` picks one.
described_fit <- function(model, place, count, context) {
  coefficients <- coefficients_of(model, place, count, context)
  predictor <- predictor_of(model, place, count, context)
  if (is.null(predictor) && is.null(coefficients)) {
    stop(sprintf(
      "The method returned %s of length %d. It must return %s%d coefficients with the intercept first, a function of X, or a model with a predict method.",
      class(model)[1], length(model), if (count > 1) sprintf("a list of %d fits, each of which is ", count) else "",
      ncol(context$rows) + 1
    ), call. = FALSE)
  }
  if (!is.null(predictor) && !is.null(coefficients)) {
    # Coefficients that give other values than the predictions are not slopes on X.
    if (agree(predictor(context$rows), cbind(1, context$rows) %*% coefficients)) predictor <- NULL else coefficients <- NULL
  }
  converged <- element(model, "converged")
  iterations <- element(model, "iterations")
  list(
    model = structure(list(model), class = "to_keep"),
    predict = predictor,
    intercept = coefficients[1],
    coef = coefficients[-1],
    conf_int = if (count == 1) intervals_of(model, context$script),
    converged = if (length(converged)) isTRUE(as.logical(converged[min(place, length(converged))])),
    iterations = if (is.numeric(iterations) && length(iterations) == 1) as.integer(iterations)
  )
}

agree <- function(first, second) {
  length(first) == length(second) && isTRUE(all.equal(as.numeric(first), as.numeric(second), tolerance = 1e-6))
}

# Whether the user's script or a package has a method of this generic for the model's own class.
has_method <- function(generic, model, script) {
  found <- function(class) !is.null(utils::getS3method(generic, class, optional = TRUE, envir = script))
  is.object(model) && any(vapply(class(model), found, TRUE))
}

# The intercept and the slopes, if the model has just so many.
coefficients_of <- function(model, place, count, context) {
  values <- if (is.numeric(model)) model else element(model, coefficient_names)
  if (has_method("coef", model, context$script)) {
    values <- tryCatch(eval(quote(stats::coef(model)), list(model = model), context$script), error = function(condition) values)
  }
  if (inherits(model, "Matrix")) values <- model
  if (inherits(values, "Matrix") || is.data.frame(values)) values <- as.matrix(values)
  if (inherits(model, "rq") && is.matrix(values) && count == 1) values <- values[, 1]  # with ci = TRUE
  terms <- ncol(context$rows) + 1
  intercept <- element(model, "intercept")
  if (is.numeric(intercept) && is.numeric(values) && length(values) == (terms - 1) * count) {
    values <- rbind(intercept, matrix(values, ncol = count))
  }
  if (!is.numeric(values) || length(values) != terms * count) return(NULL)
  if (is.matrix(values) && nrow(values) != terms) values <- t(values)
  values <- matrix(values, terms)[, place]
  values[is.na(values) & !is.nan(values)] <- 0  # NA is how R marks a column that it dropped as collinear
  values
}

predictor_of <- function(model, place, count, context) {
  predict_at <- if (is.function(model)) model else element(model, "predict")
  is_of_class <- !is.function(predict_at) && (has_method("predict", model, context$script) || (isS4(model) && !inherits(model, "Matrix")))
  if (is_of_class) predict_at <- predictor_of_class(model, context)
  if (!is.function(predict_at)) return(NULL)

  predictor <- function(X) {
    colnames(X) <- colnames(context$rows)
    predicted <- predict_at(X)
    if (is.list(predicted) && !is.data.frame(predicted)) {
      stop("The model's predictions are a list. Return a function of X that gives the numbers.", call. = FALSE)
    }
    predicted <- as.matrix(predicted)
    if (count > 1 && ncol(predicted) != count) {
      stop(sprintf("The method takes taus, so it must return a list of %d fits, or predict a column for each.", count), call. = FALSE)
    }
    as.numeric(if (count > 1) predicted[, place] else predicted)
  }
  if (is_of_class && has_formula(model)) require_new_rows(model, predictor, place, context$rows)
  predictor
}

has_formula <- function(model) inherits(element(model, "terms"), "terms")

# A formula's variables are X itself, under the name that the function gives it, and X's columns.
predictor_of_class <- function(model, context) {
  function(X) {
    newdata <- X
    if (has_formula(model)) {
      newdata <- data.frame(X)
      newdata[colnames(X)] <- newdata
      newdata[[context$design_name]] <- X
    }
    generic <- if (isS4(model)) methods::getGeneric("predict", mustFind = FALSE)
    if (is.null(generic)) generic <- stats::predict
    eval(quote(generic(model, newdata)), list(generic = generic, model = model, newdata = newdata), context$script)
  }
}

# If a formula names a variable that new rows lack, R silently takes its training values. Reversed rows show that.
require_new_rows <- function(model, predictor, place, rows) {
  reversed <- rev(seq_len(nrow(rows)))
  fitted <- tryCatch(as.matrix(stats::fitted(model))[reversed, place], error = function(condition) NULL)
  predicted <- tryCatch(suppressWarnings(predictor(rows[reversed, , drop = FALSE])), error = function(condition) NULL)
  if (is.null(predicted) || (length(fitted) && !agree(predicted, fitted))) {
    stop("The model cannot predict from X, as its formula has other variables or rows. Return a function of X, or the coefficients.", call. = FALSE)
  }
}

intervals_of <- function(model, script) {
  conf_int <- element(model, "conf_int")
  if (!is.function(conf_int) && has_method("confint", model, script)) {
    conf_int <- function(level) eval(quote(stats::confint(model, level = level)), list(model = model, level = level), script)
  }
  if (is.function(conf_int)) function(level) as.matrix(as.data.frame(conf_int(level)))
}
