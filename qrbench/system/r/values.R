# Reading and writing values in the format of values.py.

types <- c("null", "logical", "integer", "double", "character", "list", "kept")

# The objects that stay in R while Python has a stand-in for them, by number.
kept <- new.env()
kept_count <- 0

kept_name <- function(number) sprintf("%.0f", number)

keep <- function(object) {
  kept_count <<- kept_count + 1
  assign(kept_name(kept_count), object, envir = kept)
  kept_count
}

release <- function(numbers) rm(list = kept_name(as.numeric(numbers)), envir = kept)

read_value <- function(connection) {
  type <- types[readBin(connection, "integer") + 1]
  size <- readBin(connection, "double")
  if (type == "null") return(NULL)
  if (type == "kept") return(kept[[kept_name(size)]])
  value <- switch(type,
    list = lapply(seq_len(size), function(place) read_value(connection)),
    character = read_texts(connection, size),
    readBin(connection, type, size)
  )
  for (place in seq_len(readBin(connection, "integer"))) {
    name <- read_value(connection)
    attr(value, name) <- read_value(connection)
  }
  value
}

read_texts <- function(connection, count) {
  read_text <- function(size) if (is.na(size)) NA_character_ else rawToChar(readBin(connection, "raw", size))
  texts <- vapply(readBin(connection, "integer", count), read_text, "")
  Encoding(texts) <- "UTF-8"
  texts
}

write_head <- function(connection, type, size) {
  writeBin(match(type, types) - 1L, connection)
  writeBin(as.double(size), connection)
}

# A function, an environment, or a list of class "to_keep" with one object, stays in R.
write_value <- function(connection, value) {
  if (is.null(value)) return(write_head(connection, "null", 0))
  if (inherits(value, "to_keep")) return(write_head(connection, "kept", keep(value[[1]])))
  type <- typeof(value)
  if (!type %in% types) return(write_head(connection, "kept", keep(value)))
  if (is.factor(value)) return(write_value(connection, as.character(value)))

  value <- unclass(value)
  write_head(connection, type, length(value))
  if (type == "list") {
    for (place in seq_along(value)) write_value(connection, value[[place]])
    write_attribute(connection, "names", names(value))
  } else {
    if (type == "character") write_texts(connection, value) else writeBin(as.vector(value), connection)
    write_attribute(connection, "dim", dim(value))
  }
}

write_texts <- function(connection, texts) {
  bytes <- lapply(enc2utf8(texts[!is.na(texts)]), charToRaw)
  sizes <- rep(NA_integer_, length(texts))
  sizes[!is.na(texts)] <- lengths(bytes)
  writeBin(sizes, connection)
  writeBin(as.raw(unlist(bytes)), connection)
}

# Python needs at most one of a value's attributes.
write_attribute <- function(connection, name, value) {
  writeBin(as.integer(!is.null(value)), connection)
  if (!is.null(value)) {
    write_value(connection, name)
    write_value(connection, value)
  }
}
