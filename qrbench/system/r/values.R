# Reading and writing values in the format of values.py.

types <- c(null = 0, logical = 1, integer = 2, double = 3, character = 4, list = 5, kept = 6, with_attributes = 7)
type_names <- names(types)

# The objects that stay in R while Python has a stand-in for them, by number.
kept <- new.env()
kept_count <- 0

kept_name <- function(number) sprintf("%.0f", number)

keep <- function(object) {
  kept_count <<- kept_count + 1
  assign(kept_name(kept_count), object, envir = kept)
  kept_count
}

release <- function(numbers) if (length(numbers)) rm(list = kept_name(as.numeric(numbers)), envir = kept)

read_value <- function(connection) {
  head <- readBin(connection, "double", 3)
  type <- type_names[head[1] + 1]
  size <- head[2]
  switch(type,
    null = NULL,
    kept = kept[[kept_name(size)]],
    with_attributes = {
      given <- read_value(connection)
      value <- read_value(connection)
      attributes(value) <- given
      value
    },
    list = {
      value <- vector("list", size)
      for (place in seq_len(size)) value[place] <- list(read_value(connection))
      if (head[3]) names(value) <- read_texts(connection, size)
      value
    },
    character = {
      is_missing <- readBin(connection, "logical", size)
      replace(read_texts(connection, size), is_missing, NA)
    },
    readBin(connection, type, size)
  )
}

# From raw bytes, since R would cut a long text that it read from a file.
read_texts <- function(connection, count) {
  bytes <- readBin(connection, "raw", readBin(connection, "double"))
  texts <- readBin(bytes, "character", count)
  Encoding(texts) <- "UTF-8"
  texts
}

write_head <- function(connection, type, size = 0, has_names = FALSE) {
  writeBin(c(types[[type]], size, has_names), connection)
}

# A function, an environment, or the one object in a list of class "to_keep", stays in R.
write_value <- function(connection, value) {
  if (is.null(value)) return(write_head(connection, "null"))
  if (is.object(value)) {
    if (inherits(value, "to_keep")) return(write_head(connection, "kept", keep(value[[1]])))
    if (is.factor(value)) return(write_value(connection, as.character(value)))
  }
  type <- typeof(value)
  if (is.na(types[type])) return(write_head(connection, "kept", keep(value)))

  value <- unclass(value)
  if (type == "list") return(write_list(connection, value))
  if (!is.null(dim(value))) {
    write_head(connection, "with_attributes")
    write_list(connection, list(dim = dim(value)))
  }
  write_head(connection, type, length(value))
  attributes(value) <- NULL
  if (type == "character") {
    writeBin(is.na(value), connection)
    write_texts(connection, value)
  } else {
    writeBin(value, connection)
  }
}

write_list <- function(connection, elements) {
  labels <- names(elements)
  write_head(connection, "list", length(elements), !is.null(labels))
  for (place in seq_along(elements)) write_value(connection, elements[[place]])
  if (!is.null(labels)) write_texts(connection, labels)
}

write_texts <- function(connection, texts) {
  bytes <- writeBin(enc2utf8(texts), raw(), useBytes = TRUE)
  writeBin(as.double(length(bytes)), connection)
  writeBin(bytes, connection)
}
