# R's names for the coefficients, and R's order, from the command's `layout` of them.

# A row for each coefficient: its `name`; the same without its class, as `column`; its `predictor` and its `term`.
label_coefficients <- function(layout, result, variable_names) {
  variables <- lapply(layout, function(each) vapply(each$parts, variable_name, "", variable_names))
  columns <- vapply(seq_along(layout), function(j) column_name(variables[[j]], layout[[j]]$parts), "")
  predictors <- unprotect(field_of(layout, "predictor", NA_character_))
  names <- columns
  names[!is.na(predictors)] <- paste0(predictors, ":", columns)[!is.na(predictors)]
  is_threshold <- result$family == "cumulative" & lengths(variables) == 0
  names[is_threshold] <- predictors[is_threshold]
  own_terms <- field_of(layout, "term", NA_character_)
  data.frame(
    name = names, column = columns, predictor = predictors, is_threshold = is_threshold,
    term = vapply(variables, paste, "", collapse = ":"), own_term = own_terms,
    rank = rank_as_in_r(layout, paste(predictors, own_terms))
  )
}

variable_name <- function(part, variable_names) {
  if (!is.null(part$column)) {
    # deparse() would write escapes in a locale that lacks the letters.
    return(if (make.names(part$column) == part$column) part$column else write_name(part$column))
  }
  if (part$variable %in% names(variable_names)) {
    return(variable_names[[part$variable]])
  }
  tryCatch(deparse1(str2lang(part$variable), backtick = TRUE), error = function(error) part$variable)
}

column_name <- function(variables, parts) {
  levels <- vapply(parts, function(part) as.character(part$level %||% ""), "")
  if (length(parts)) paste0(variables, unprotect(levels), collapse = ":") else "(Intercept)"
}

# Within a term, R's first variable varies fastest. The command's does too, unless the term has a spline.
rank_as_in_r <- function(layout, blocks) {
  # Text that sorts by the last variable's place first: the places 1 and 12 give "00120001".
  sort_key <- function(each) paste(sprintf("%04d", rev(field_of(each$parts, "place"))), collapse = "")
  start_of_block <- match(blocks, blocks)
  in_r_order <- order(start_of_block, vapply(layout, sort_key, ""), method = "radix")
  match(seq_along(layout), in_r_order)
}

# The columns that are variables of the model as they stand.
layout_columns <- function(layout) {
  unique(unlist(lapply(layout, function(each) lapply(each$parts, `[[`, "column"))))
}
