# Answers the requests of process.py, one at a time, until its standard input ends.
# All of this is in an environment of its own, which no script can see, change or mask.
local(envir = new.env(parent = baseenv()), {
  settings <- commandArgs(trailingOnly = TRUE)
  folder <- settings[1]  # which holds each request and its reply
  done_mark <- settings[2]
  sys.source(file.path(folder, "values.R"), envir = environment())
  if (!l10n_info()[["UTF-8"]]) invisible(suppressWarnings(Sys.setlocale("LC_CTYPE", "C.UTF-8")))
  options(device = function(...) grDevices::pdf(NULL))  # so that a plot leaves no Rplots.pdf

  absolute <- function(path) {
    path <- path.expand(path)
    if (grepl("^([/\\\\]|[A-Za-z]:)", path)) path else file.path(getwd(), path)
  }

  # Run a script in an environment of its own, so that two scripts may use the same names.
  load_script <- function(lines, name, packages) {
    helpers <- new.env(parent = globalenv())
    script <- new.env(parent = helpers)
    helpers$.sourced <- character(0)
    helpers$source <- function(file, local = FALSE, ...) {
      if (is.character(file)) helpers$.sourced <- c(helpers$.sourced, absolute(file))
      if (is.logical(local)) local <- if (local) parent.frame() else script
      source(file, local = local, ...)
    }
    # What would be loaded or compiled during the first call is done now, so that it is not timed.
    for (package in packages) suppressMessages(requireNamespace(package, quietly = TRUE))
    code <- parse(text = lines, srcfile = srcfilecopy(name, lines), encoding = "UTF-8")
    suppressPackageStartupMessages(eval(code, script))
    for (each in ls(script)) {
      if (identical(class(script[[each]]), "function") && !bindingIsLocked(each, script)) {
        script[[each]] <- compiler::cmpfun(script[[each]], list(suppressAll = TRUE))
      }
    }
    script
  }

  # For each function of a script, whether each of its parameters has a default other than NULL.
  describe_script <- function(script) {
    has_value <- function(default) !is.null(default) && !identical(default, quote(expr = ))
    functions <- Filter(is.function, as.list(script, all.names = TRUE))
    list(
      functions = lapply(functions, function(each) lapply(formals(args(each)), has_value)),
      sourced = parent.env(script)$.sourced
    )
  }

  # The arguments are bound to names, as if a user had typed the call. Their values never become part of it.
  call_function <- function(callee, script, positional, named, then) {
    frame <- new.env(parent = if (is.null(script)) globalenv() else script)
    if (is.function(callee)) {
      frame$returned_function <- callee
      callee <- "returned_function"
    }
    arguments <- c(positional, named)
    variables <- sprintf(".%s", names(arguments))
    for (place in seq_along(arguments)) assign(variables[place], arguments[[place]], envir = frame)
    symbols <- lapply(variables, as.name)
    names(symbols) <- c(rep("", length(positional)), names(named))
    call <- as.call(c(as.name(callee), symbols))

    start <- Sys.time()
    value <- eval(call, frame)
    seconds <- as.numeric(Sys.time()) - as.numeric(start)
    if (!is.null(then)) value <- then$script[[then$name]](value, arguments[[1]], script, then$settings)
    list(value = value, seconds = seconds)
  }

  actions <- list(load_script = load_script, describe_script = describe_script,
                  call_function = call_function, identity = identity)

  first_line <- function(call) deparse(call, nlines = 1)[1]

  # The calls from the script's own code down to the error.
  calls_in_script <- function(calls) {
    lines <- vapply(calls, first_line, "")
    start <- max(0, which(lines %in% c("eval(call, frame)", "eval(code, script)")))
    lines <- lines[seq_along(lines) > start]
    lines[!grepl("^(\\.handleSimpleError|h\\(simpleError|\\(function \\(condition)", lines)]
  }

  answer <- function(request) {
    reply <- list(warnings = character(0))
    note_warning <- function(condition) {
      reply$warnings <<- utils::head(union(reply$warnings, conditionMessage(condition)), 5)
      tryInvokeRestart("muffleWarning")
    }
    note_calls <- function(condition) reply$calls <<- calls_in_script(sys.calls())
    note_error <- function(condition) {
      reply$error <<- paste(conditionMessage(condition), collapse = " ")
      if (inherits(condition, "packageNotFoundError")) reply$missing_package <<- condition$package
      NULL
    }
    act <- function() {
      setwd(request$folder)
      set.seed(request$seed, kind = "default", normal.kind = "default", sample.kind = "default")
      do.call(actions[[request$action]], request$arguments, quote = TRUE)
    }
    result <- tryCatch(withCallingHandlers(act(), warning = note_warning, error = note_calls), error = note_error)
    c(reply, list(result = result, namespaces = length(loadedNamespaces())))
  }

  # Each connection is opened afresh, since a script may close them all.
  with_file <- function(description, mode, use) {
    connection <- file(description, mode)
    on.exit(close(connection))
    use(connection)
  }

  while (length(with_file("stdin", "r", function(connection) readLines(connection, 1)))) {
    request <- with_file(file.path(folder, "request"), "rb", read_value)
    release(request$released)
    reply <- answer(request)
    with_file(file.path(folder, "reply"), "wb", function(connection) write_value(connection, reply))
    request <- reply <- NULL
    while (sink.number() > 0) sink()
    cat(done_mark, "\n", sep = "")
    flush(stdout())
  }
})
