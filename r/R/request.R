# A request as the line of JSON that `fedglm call` reads.

request_line <- function(request) {
  request <- c(list(format = 1L), request[lengths(request) > 0])
  paste0(as_utf8(jsonlite::toJSON(as_json(request), auto_unbox = TRUE, json_verbatim = TRUE)), "\n")
}

# A vector with names is an object. One of length 1 is a single value, unless it is in I().
as_json <- function(value) {
  if (is.list(value) || !is.null(names(value))) {
    items <- lapply(without_nulls(as.list(value)), as_json)
    return(if (is.null(names(items))) items else stats::setNames(items, as_utf8(names(items))))
  }
  is_array <- length(value) != 1 || inherits(value, "AsIs")
  if (is.numeric(value)) {
    # jsonlite would keep only 15 digits.
    numbers <- paste(number_text(as.double(value)), collapse = ",")
    return(structure(if (is_array) paste0("[", numbers, "]") else numbers, class = "json"))
  }
  value <- if (is.logical(value)) as.logical(value) else as_utf8(value)
  if (is_array) I(value) else value
}
