# A data frame as `fedglm call` reads it: a heading, and then each column's cells in binary.

SECONDS_A_DAY <- 86400

# NA for a column that cannot be sent. Using it is then the command's error.
column_type <- function(column) {
  if (NCOL(column) != 1 || inherits(column, "integer64")) {
    NA_character_
  } else if (is.factor(column) || is.character(column)) {
    "text"
  } else if (inherits(column, c("Date", "POSIXt"))) {
    "date"
  } else if (is.logical(column)) {
    "boolean"
  } else if (is.numeric(unclass(column))) {
    "number"
  } else {
    NA_character_
  }
}

# What all the sites' copies of a column share.
describe_column <- function(name, copies) {
  types <- unique(vapply(copies, column_type, ""))
  if (anyNA(types)) {
    return(list(type = NA_character_))
  }
  if (length(types) > 1 && "text" %in% types) {
    fail("data", "Column `", name, "` is text or a factor at some sites, and not at others. Give it one type.")
  }
  if (length(unique(lapply(copies, function(copy) if (inherits(copy, "difftime")) units(copy)))) > 1) {
    fail("data", "Column `", name, "` is not in the same units at every site. Set them with units().")
  }
  described <- list(type = types)
  if (identical(types, "text")) {
    # As glm() would order the pooled text, or as the sites that have a factor do.
    stored <- lapply(Filter(is.factor, copies), levels)
    texts <- lapply(Filter(is.character, copies), unique)
    described$levels <- unique(c(unlist(stored), sort(unlist(texts, use.names = FALSE))))
  }
  described
}

encode_site <- function(site, name, sites) {
  if (!is.data.frame(site)) {
    return(list(heading = list(name = name, path = site)))
  }
  names <- as_utf8(names(site))
  shared <- sites$columns[match(names, names(sites$columns))]
  columns <- lapply(seq_along(site), function(j) encode_column(names[j], site[[j]], shared[j][[1]]))
  list(
    heading = list(name = name, rows = nrow(site), columns = lapply(columns, `[[`, "heading")),
    cells = lapply(columns, `[[`, "cells")
  )
}

encode_column <- function(name, column, shared) {
  type <- column_type(column)
  if (is.null(shared) || is.na(type)) {
    return(list(heading = list(name = name)))
  }
  heading <- list(name = name, type = type)
  if (type == "text") {
    levels <- if (is.factor(column)) levels(column) else shared$levels[shared$levels %in% column[!is.na(column)]]
    heading$levels <- I(protect_levels(as_utf8(levels)))
    values <- if (is.factor(column)) as.integer(column) else match(column, levels)
  } else if (type == "boolean") {
    values <- as.integer(column)
  } else if (inherits(column, "POSIXt")) {
    values <- as.double(as.POSIXct(column)) / SECONDS_A_DAY
  } else {
    values <- as.double(unclass(column))
  }
  list(heading = heading, cells = writeBin(values, raw(), endian = "little"))
}
